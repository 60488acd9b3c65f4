"""Putting generated tables into the manual's pages."""

from collections.abc import Mapping


def filled(page: str, parts: Mapping[str, str]) -> str:
    r"""Put each part between the page's two marks of its name.

    >>> filled("<!-- a -->old<!-- end of a -->", {"a": "new"})
    '<!-- a -->\n\nnew\n\n<!-- end of a -->'
    """
    for name, part in parts.items():
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        page = page[: page.index(start)] + f"{start}\n\n{part}\n\n" + page[page.index(end) :]
    return page
