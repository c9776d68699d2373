"""Work that is built on runs: several of them, one taken to its end, or measurements round its point."""
