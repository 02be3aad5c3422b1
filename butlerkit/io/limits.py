"""The sizes past which an input is refused. A 32-port at 10,001 points is about 0.5 GB of text."""

MAX_BYTES = 1_000_000_000
MAX_PORTS = 256  # those of the largest matrix that a design can export
MAX_FOLDER_PORTS = 64  # a larger number in a file's name is not a port
MAX_FILES = MAX_FOLDER_PORTS * (MAX_FOLDER_PORTS - 1)  # every pair, swept in both directions
MAX_ENTRIES = 30_000_000  # points × ports², which bounds memory where the file size does not
MAX_STATES = 2_000
MAX_TRACES = 500_000  # columns, summed over a file's states
MAX_MAGNITUDE = 1e6  # 120 dB of gain: a larger S-parameter is a misread number
