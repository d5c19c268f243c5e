"""Makes text safe for a CSV file that someone may open in a spreadsheet."""


def inert(text: str) -> str:
    """Puts an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    is_live = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_live else text
