"""The largest problem files that are read."""

MAX_BYTES = 500_000_000
MAX_DIMENSION = 20_000_000


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is too large: it unpacks past the limit of {MAX_BYTES // 10**6} MB")


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if not all(0 <= side <= MAX_DIMENSION for side in shape):
        raise ValueError(f"{name} declares the size {shape}, past the limit of {MAX_DIMENSION:,}")
