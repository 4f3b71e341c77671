"""What a file may hold. Each limit is checked before the memory for it is taken."""

MAX_CLASSES = 10_000
MAX_COLUMNS = 100_000
MAX_SPARSE_COLUMNS = 10_000_000
MAX_PARTS = 10_000
MAX_LINE = 16 << 20
MAX_UNPACKED = 64 << 30
# Tables of zeros pack far better than this ratio, so small files are exempt from it.
MAX_RATIO = 100
ALWAYS_UNPACKED = 1 << 30
