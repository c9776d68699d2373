"""The sizes beyond which input is refused at once."""

from interopt.errors import UserError

FORMULA_BYTES = 1_000_000
FORMULA_DEPTH = 200
FORMULA_TERMS = 1_000_000
SCRIPT_BYTES = 50_000_000
DATA_BYTES = 500_000_000
VARIABLES = 100_000
MATRIX_VARIABLES = 2_000
# Of one FOR, and the constraints of a whole problem.
MEMBERS = 1_000_000
# Elements that are defined by others of their own LET, and so are written out one by one.
RECURRENCE_MEMBERS = 10_000
# In the Jacobian or the Hessian of one formula or family. So many take about 1 GB while their pattern is found.
SPARSE_ENTRIES = 10_000_000

TOO_DEEP = f"The formula is nested over {FORMULA_DEPTH} deep, which is the limit."
TOO_MANY_TERMS = f"The formula expands to over a million terms; the limit is {FORMULA_TERMS:,}."


def check_variable_count(count: int) -> None:
    if count > VARIABLES:
        raise UserError(f"The problem has over {VARIABLES:,} variables, which is the limit.")
