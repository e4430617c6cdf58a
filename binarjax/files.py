"""Writing a file whole or not at all."""

import os
import secrets
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write beside the target and then rename, so that a failure leaves any earlier file as it was."""
    target = Path(path)
    data = content.encode() if isinstance(content, str) else content
    if target.exists() and not target.is_file() and not target.is_dir():
        target.write_bytes(data)  # A pipe or a device is not to be replaced.
        return target
    real = target.resolve()
    partial = real.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if real.is_file():
            partial.chmod(real.stat().st_mode)
        partial.replace(real)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {target}: {error.strerror}") from None
    finally:
        if partial.exists():
            partial.unlink()
    return target
