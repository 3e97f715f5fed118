"""Writing XML. Names from a patch go in as text, and ElementTree escapes them."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element


def child(parent: Element, tag: str, text: object = None, **attributes: object) -> Element:
    """Attributes that are None are left out."""
    element = ElementTree.SubElement(parent, tag, {k: str(v) for k, v in attributes.items() if v is not None})
    element.text = None if text is None else str(text)
    return element


def document(root: Element, doctype: bool = False) -> str:
    ElementTree.indent(root)
    head = '<?xml version="1.0" encoding="UTF-8"?>\n' + f"<!DOCTYPE {root.tag}>\n" * doctype
    return head + ElementTree.tostring(root, encoding="unicode") + "\n"
