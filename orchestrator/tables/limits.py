"""How large an input may be. Each limit is checked before the memory for it is taken."""

from bandmarket.errors import InputError

MIB = 1 << 20

MAX_USERS = 2_000_000
MAX_PROVIDERS = 10_000
MAX_LINKS = 40_000_000
MAX_TRACE_ROWS = 100_000

MAX_SCENARIO_BYTES = 16 * MIB
MAX_TABLE_BYTES = 128 * MIB  # text once unpacked, or a workbook as it lies on disk
MAX_WORKBOOK_BYTES = 256 * MIB  # a workbook once unpacked
MAX_ARRAY_BYTES = 1280 * MIB  # an .npy file, or an .npz or .mat file once unpacked
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 25_000_000
MAX_LINES = 10_000_000  # of a text file
MAX_BLANK_LINES = 1_100_000  # a spreadsheet can export all of a sheet's 1,048,576 rows

MAX_NESTING = 64  # of TOML, JSON and XML
MAX_TOML_KEYS = 200_000  # with tables and arrays
MAX_TOML_VALUES = 2_100_000  # enough for a weight for each user
MAX_JSON_CONTAINERS = 4_000_000  # objects and arrays; a GeoJSON point has four
MAX_JSON_VALUES = 10_000_000
MAX_XML_PIECE_BYTES = MIB  # a tag, a comment or a text
MAX_XML_NAMES = 10_000  # different ones, of elements and attributes
MAX_XML_ELEMENTS = 5_000_000  # of a movement file
MAX_HELD_ELEMENTS = 300_000  # of a workbook's XML, in one row or outside the rows of one part
MAX_VARIABLES = 10_000  # of a MATLAB file


class TooManyError(InputError):
    """A limit was passed. `noun` tells which, for a caller that knows a way round it."""

    noun = ""


def at_most(where: object, count: int, noun: str, limit: int) -> None:
    """Refuse `count` things where only `limit` are allowed."""
    if count > limit:
        error = TooManyError(f"{where}: {count:,} {noun}; expected at most {limit:,}")
        error.noun = noun
        raise error


def check_market(where: object, users: int, providers: int, links: int = 0) -> None:
    """Refuse a market that is empty or too large."""
    if users < 1 or providers < 1:
        raise InputError(
            f"{where}: {users} users and {providers} providers; expected at least one of each"
        )
    at_most(where, users, "users", MAX_USERS)
    at_most(where, providers, "providers", MAX_PROVIDERS)
    at_most(where, links, "links", MAX_LINKS)
