// Text reaches the page only through textContent, so that no name can become markup.

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const LAPTOP_FONT_PX = 14; // As in style.css.

export const byId = (id) => document.getElementById(id);

/** How much larger than on a laptop the page is. Canvases draw in pixels of this size, to grow on a wall too. */
export const magnification = () => parseFloat(getComputedStyle(document.body).fontSize) / LAPTOP_FONT_PX;

/** Leaves equal text alone, so that a selection in it lasts and a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export const onClick = (id, react) => byId(id).addEventListener("click", react);

/** The time of day, with the date unless it is today. */
export function when(t) {
  const date = new Date(t * 1000);
  return (date.toDateString() === new Date().toDateString() ? TIME : DATE_AND_TIME).format(date);
}

/** Gives `parent` one child for each item. Children are kept by key, so focus and clicks survive updates. */
export function syncChildren(parent, items, create, update) {
  const wanted = new Set(items.map((item) => item.key));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  let place = parent.firstElementChild;
  for (const item of items) {
    const child = kept.get(item.key) ?? create(item);
    child.dataset.key = item.key;
    update(child, item);
    if (child === place) place = place.nextElementSibling;
    else parent.insertBefore(child, place);
  }
}
