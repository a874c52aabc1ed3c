"""Finds the files and folders that a web server's index page lists."""

from html.parser import HTMLParser
from urllib.parse import SplitResult, unquote, urljoin, urlsplit


class _Anchors(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.base = ""
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        target = (dict(attrs).get("href") or "").strip()
        if tag == "a" and target:
            self.targets.append(target)
        elif tag == "base" and not self.base:
            self.base = target


def _host(parts: SplitResult) -> str:
    return parts.netloc.rpartition("@")[2].lower()


def _folders_above(name: str) -> list[str]:
    return [name[: at + 1] for at, character in enumerate(name[:-1]) if character == "/"]


def links_below(page_url: str, page: bytes) -> list[str]:
    """Return the sorted URLs that a page links to inside its own folder, each file once.

    Links that lead up or away, that sort the page, or that enter a hidden folder are left out. So
    is a link into a subfolder that is itself listed. Of two links to a file, one without a query
    wins.
    """
    anchors = _Anchors()
    anchors.feed(page.decode(errors="surrogateescape"))
    anchors.close()
    home = urlsplit(page_url)
    folder = unquote(home.path[: home.path.rfind("/") + 1], errors="surrogateescape")
    links: dict[str, SplitResult] = {}
    for target in anchors.targets:
        try:
            link = urlsplit(urljoin(urljoin(page_url, anchors.base), target))
        except ValueError:
            continue
        path = unquote(link.path, errors="surrogateescape")
        is_here = link.scheme in ("http", "https") and _host(link) == _host(home)
        if not is_here or not path.startswith(folder) or link.path == home.path:
            continue
        name = path.removeprefix(folder)
        if not name or any(part.startswith(".") for part in name.split("/")[:-1]):
            continue
        if name not in links or (links[name].query and not link.query):
            links[name] = link._replace(scheme=home.scheme, netloc=home.netloc, fragment="")
    return sorted(
        link.geturl()
        for name, link in links.items()
        if not any(above in links for above in _folders_above(name))
    )
