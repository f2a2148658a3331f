"""XMP packets: reading their properties, and choosing which of them go to a result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_XMLNS = "http://www.w3.org/2000/xmlns/"
_EMPTY = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{RDF}"></rdf:RDF></x:xmpmeta>'.encode()
_PACKET = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>{}<?xpacket end="w"?>'


def properties(packet: bytes) -> dict[str, list[str]]:
    """Each property's value, or the values in its list, by its namespace and name joined together.

    Writers put a property in an attribute or an element as they like, and choose their own prefixes.
    """
    found = {}
    for node in _properties(_document(packet)):
        if node.nodeType == node.ATTRIBUTE_NODE:
            found[_name(node)] = [node.value]
        else:
            found[_name(node)] = [
                "".join(getattr(child, "data", "") for child in item.childNodes).strip()
                for item in node.getElementsByTagNameNS(RDF, "li") or [node]
            ]
    return found


def filtered(packet: bytes, keep: Callable[[str], bool]) -> bytes:
    """The packet with the properties whose names `keep` accepts; nothing, if there are none."""
    document = _document(packet)
    for node in list(_properties(document)):
        if keep(_name(node)):
            continue
        if node.nodeType == node.ATTRIBUTE_NODE:
            node.ownerElement.removeAttributeNode(node)
        else:
            node.parentNode.removeChild(node)
    if next(_properties(document), None) is None:
        return b""
    used = {
        node.namespaceURI
        for element in document.getElementsByTagName("*")
        for node in (element, *element.attributes.values())
    }
    for element in document.getElementsByTagName("*"):  # some readers go by the namespaces alone
        for node in list(element.attributes.values()):
            if node.namespaceURI == _XMLNS and node.value not in used:
                element.removeAttributeNode(node)
    return _serialised(document)


def with_description(packet: bytes, description: str) -> bytes:
    """The packet, which may be empty, with an rdf:Description element before its others."""
    document = _document(packet) or _document(_EMPTY)
    graph = document.getElementsByTagNameNS(RDF, "RDF")[0]
    graph.setAttributeNS(_XMLNS, "xmlns:rdf", RDF)
    added = _document(_EMPTY.replace(b"</rdf:RDF>", description.encode() + b"</rdf:RDF>"))
    graph.insertBefore(document.importNode(next(_descriptions(added)), True), graph.firstChild)
    return _serialised(document)


def _document(packet: bytes) -> Any:
    """None if it is damaged. XMP has no DOCTYPE, and so no entities that could expand without end."""
    if not packet or b"<!DOCTYPE" in packet:
        return None
    from xml.dom import minidom
    from xml.parsers.expat import ExpatError

    with suppress(ExpatError, ValueError, LookupError, RecursionError):
        document = minidom.parseString(packet[packet.index(b"<") : packet.rindex(b">") + 1])
        if document.getElementsByTagNameNS(RDF, "RDF"):
            return document
    return None


def _descriptions(document: Any) -> Iterator[Any]:
    for graph in document.getElementsByTagNameNS(RDF, "RDF")[:1] if document else ():
        yield from (node for node in graph.childNodes if node.nodeType == node.ELEMENT_NODE)


def _properties(document: Any) -> Iterator[Any]:
    for description in _descriptions(document):
        for node in (*description.attributes.values(), *description.childNodes):
            if node.namespaceURI not in (None, RDF, _XMLNS):
                yield node


def _name(node: Any) -> str:
    return node.namespaceURI + node.localName


def _serialised(document: Any) -> bytes:
    return _PACKET.format(document.documentElement.toxml()).encode()
