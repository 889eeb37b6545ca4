// Building elements. Strings only ever become text nodes or attribute values, so no id can turn into markup.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  const node = setAttributes(document.createElement(tag), attributes);
  node.append(...children);
  return node;
}

export function svg(tag, attributes = {}, ...children) {
  const node = setAttributes(document.createElementNS(SVG, tag), attributes);
  node.append(...children);
  return node;
}

/** Give `parent` exactly `count` children. Those it has are kept, and with them the focus and the pointer. */
export function resize(parent, count, create) {
  while (parent.children.length > count) parent.lastElementChild.remove();
  while (parent.children.length < count) parent.append(create(parent.children.length));
  return [...parent.children];
}

/** A rectangle, as part of an SVG path. */
export const box = (x, y, width, height) => `M${x} ${y}h${width}v${height}h${-width}z`;

/** Give a menu these [value, text] options. One that has them is left alone, since a change would close it. */
export function setOptions(menu, options, chosen) {
  if (String([...menu.options].map(({ value, text }) => [value, text])) !== String(options)) {
    menu.replaceChildren(...options.map(([value, text]) => html("option", { value }, text)));
  }
  if (menu.value !== String(chosen)) menu.value = chosen;
}

/** Change a node's text only if it differs, so that a screen reader does not say it again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Call `action` when the pointer leaves a picture. A finger has left before its tap counts, so the next touch ends that. */
export function whenLeft(picture, action) {
  picture.addEventListener("pointerleave", action);
  document.addEventListener("pointerdown", action);
}
