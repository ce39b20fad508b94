// Small helpers. Text always goes in as text, never as markup.

export const find = (selector, within = document) => within.querySelector(selector);

export const findAll = (selector, within = document) => [...within.querySelectorAll(selector)];

export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

// A number with a true minus sign, or a dash where nothing was measured.
export const fixed = (value, digits) => value?.toFixed(digits).replace("-", "−") ?? "–";

export const rounded = (value, figures) => Number(value.toPrecision(figures));

export const toDbm = (mw) => (mw ? 10 * Math.log10(mw) : null);

// Screen readers speak a status again whenever its text is set, so set it only if it differs.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
}

export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  setAttributes(element, attributes);
  element.append(...children);
  return element;
}

// Keeps one child for each named item. Children that stay are kept, and so keep the focus.
export function syncChildren(parent, items, create, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.name, child]));
  for (const [name, child] of old) if (!items.some((item) => item.name === name)) child.remove();
  items.forEach((item, index) => {
    const child = old.get(item.name) ?? create(item);
    child.dataset.name = item.name;
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index]);
    update(child, item, index);
  });
}
