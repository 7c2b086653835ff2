"""Turns a command's failure into one message and an exit status."""

import os
import sys
import traceback
from collections.abc import Callable

from cyclopts import CycloptsError

from roomfenicsx.runtime.errors import InputError, SolveError

DONE, FAILED, BAD_INPUT, UNSTABLE, INTERRUPTED = 0, 1, 2, 3, 130


def exit_status(command: Callable[[], int]) -> int:
    """Run the command, and give its exit status. Only an unforeseen error prints a traceback."""
    try:
        return command()
    except (InputError, CycloptsError) as error:
        return _stop(str(error), BAD_INPUT)
    except SolveError as error:
        return _stop(str(error), FAILED)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        problem = f"{error.filename or 'a file'} cannot be read or written ({error.strerror or error})."
        return _stop(f"{problem} Check the disk's space and permissions.", FAILED)
    except SystemExit:
        raise
    except BaseException as error:
        return _abort(error)


def _stop(message: str, status: int) -> int:
    """Report a failure that all ranks share, on rank 0 alone."""
    if "mpi4py.MPI" not in sys.modules or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
        print(f"Error: {message}", file=sys.stderr)
    return status


def _abort(error: BaseException) -> int:
    """Report a failure that one rank may have alone, and end the other ranks, which would wait for it."""
    status = FAILED
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        status = _stop("interrupted. What was saved before is whole.", INTERRUPTED)
    elif isinstance(error, MemoryError):
        print("Error: out of memory. Use larger cells, or more machines.", file=sys.stderr)
    else:
        traceback.print_exception(error)
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(status)
    return status
