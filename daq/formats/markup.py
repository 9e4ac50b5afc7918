"""XML as a small tree that ignores namespaces and letter case, and remembers line numbers.

Instruments misspell namespaces and use prefixes they never declare, so neither is checked.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from daq.errors import InputError
from daq.formats import limits

# What may precede the root and is of no use: the text is already decoded, and no DTD is fetched.
_PROLOGUE = re.compile(r"<\?xml\s[^>]{0,200}>|<!DOCTYPE[^>\[]{0,500}>", re.IGNORECASE)
_BARE_AMPERSAND = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|(&)(?!#?\w{1,40};)", re.DOTALL)


class Node:
    __slots__ = ("attributes", "children", "line", "name", "parent", "text")

    def __init__(self, name: str, attributes: dict[str, str], line: int, parent: "Node | None") -> None:
        self.name, self.attributes, self.line, self.parent = name, attributes, line, parent
        self.children: dict[str, list[Node]] = {}
        self.text = ""

    @property
    def where(self) -> str:
        return f"line {self.line}"

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute.lower(), "").strip()

    def all(self, name: str) -> list["Node"]:
        return self.children.get(name.lower(), [])

    def find(self, *path: str) -> "Node | None":
        found = self.all(path[0])
        if not found:
            return None
        return found[0].find(*path[1:]) if path[1:] else found[0]

    def value(self, *path: str) -> str:
        """The text at the end of the path, or nothing. It is cut, since many spectra may share it."""
        node = self.find(*path)
        return node.text[: 2 * limits.TITLE] if node else ""

    def lineage(self) -> Iterator["Node"]:
        """This node, then its ancestors."""
        node: Node | None = self
        while node:
            yield node
            node = node.parent


class Document(ContentHandler):
    def __init__(self, text: str) -> None:
        super().__init__()
        self._named: dict[str, list[Node]] = defaultdict(list)
        self._open: list[tuple[Node, list[str]]] = []
        self._parser = create_parser(forbid_dtd=True)
        self._parse(text)

    def all(self, name: str) -> list[Node]:
        """Every element of that name, in the file's order."""
        return self._named.get(name.lower(), [])

    def _parse(self, text: str) -> None:
        if text.count("<") - text.count("</") > limits.ELEMENTS or text.count("=") > limits.ELEMENTS:
            raise InputError(
                f"more than {limits.ELEMENTS:,} XML elements or attributes, the limit; split the file"
            )
        if text.count("&") > limits.ELEMENTS:
            raise InputError(f"more than {limits.ELEMENTS:,} XML entities, which is the limit")
        text = _PROLOGUE.sub(lambda match: "\n" * match[0].count("\n"), text, count=2)
        # Programs that print their XML forget to escape a title such as "K & Th".
        text = _BARE_AMPERSAND.sub(lambda match: "&amp;" if match[1] else match[0], text)
        self._parser.setContentHandler(self)
        try:
            self._parser.feed(text.encode(errors="replace"))
            self._parser.close()
        except SAXParseException as error:
            raise InputError(
                f"line {error.getLineNumber()}: the XML is cut short or damaged ({error.getMessage()}); "
                "copy or export it again"
            ) from None
        except InputError:
            raise
        except DefusedXmlException:
            raise InputError(
                f"line {self._parser.getLineNumber()}: XML that defines entities or a DTD is refused; "
                "remove the DOCTYPE"
            ) from None
        except (LookupError, ValueError) as error:
            raise InputError(f"line 1: the XML declaration is damaged ({error})") from None

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        line = self._parser.getLineNumber() or 0
        if len(self._open) >= limits.DEPTH:
            raise InputError(f"line {line}: the XML is nested deeper than the limit of {limits.DEPTH}")
        parent = self._open[-1][0] if self._open else None
        node = Node(
            _local(name), {_local(key): text[: limits.TITLE] for key, text in attrs.items()}, line, parent
        )
        if parent:
            parent.children.setdefault(node.name, []).append(node)
        self._named[node.name].append(node)
        self._open.append((node, []))

    def characters(self, content: str) -> None:
        self._open[-1][1].append(content)

    def endElement(self, name: str) -> None:
        node, pieces = self._open.pop()
        node.text = "".join(pieces).strip()


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()
