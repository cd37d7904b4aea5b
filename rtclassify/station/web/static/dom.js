// Views build fresh elements and `update` copies the differences into the page, so that focus, scrolling and
// a finger on a link survive. Text only ever becomes text nodes: nothing is parsed as HTML.

const SVG = "http://www.w3.org/2000/svg";

function setAttribute(element, name, value) {
  if (name === "style") element.style.cssText = value; // The security policy forbids the attribute itself.
  else element.setAttribute(name, value);
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** h("a.row.trouble", {href}, ...children). The attributes are optional, and false children are left out. */
export function h(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  const isSvg = name === "svg" || name === "path";
  const element = isSvg ? document.createElementNS(SVG, name) : document.createElement(name);
  element.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (value != null) setAttribute(element, key, value);
  }
  element.append(...present(rest));
  return element;
}

export function update(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old.nodeName !== fresh.nodeName || old instanceof Text) old.replaceWith(fresh);
    else {
      for (const name of old.getAttributeNames()) {
        if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of fresh.attributes) {
        if (old.getAttribute(name) !== value) setAttribute(old, name, value);
      }
      update(old, [...fresh.childNodes]);
    }
  });
}
