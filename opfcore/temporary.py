"""The folder for temporary files, without which torch's optimisers and MLflow do not run."""

import os
import tempfile

# A container with a read-only root has no /tmp to write to, but it has this.
_SHARED_MEMORY = "/dev/shm"


def temporary_folder() -> str:
    """Return the folder. Where Python finds none, give this process and its children one."""
    try:
        return tempfile.gettempdir()
    except FileNotFoundError as error:
        if not os.access(_SHARED_MEMORY, os.W_OK):
            message = f"{error.strerror}. Set TMPDIR to a folder that you can write to."
            raise FileNotFoundError(message) from None
    os.environ["TMPDIR"] = _SHARED_MEMORY
    return tempfile.gettempdir()
