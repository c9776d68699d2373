TUBULAR COLUMN, PINNED AT BOTH ENDS
    RADIUS      WALL      LOAD
{radius:10.3f}{wall:10.4f}{load:10.1f}
