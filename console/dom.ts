type Child = Node | string | false | undefined;
type Attributes = Record<string, string | number>;

function filled<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

/** A string becomes a text node. Nothing in the console parses markup, so no payload can become any. */
export function html<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, attributes: Attributes, ...children: Child[]) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]): SVGElement {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function part<E extends HTMLElement>(id: string, kind: new () => E): E {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`the page has no ${kind.name} #${id}`);
}

/** Leaves an unchanged view alone, and keeps the keyboard's place in one that changed. */
export function show(id: string, ...children: Child[]): void {
  const view = part(id, HTMLElement);
  const next = filled(view.cloneNode() as HTMLElement, {}, children);
  if (next.isEqualNode(view)) return;
  const focused = view.contains(document.activeElement) ? document.activeElement?.id : undefined;
  view.replaceChildren(...next.childNodes);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/** `id` lets it keep the focus when its view is drawn anew. */
export function button(id: string, label: string, style: string, action: () => void): HTMLButtonElement {
  const element = html('button', { type: 'button', id, class: style }, label);
  element.addEventListener('click', action);
  return element;
}

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export function badge(text: string, tone: Tone): HTMLElement {
  return html('span', { class: `badge ${tone}` }, text);
}

export function muted(text: string): HTMLElement {
  return html('p', { class: 'muted' }, text);
}

export function clockTime(at: number): HTMLElement {
  const date = new Date(at);
  const isToday = date.toDateString() === new Date().toDateString();
  const text = isToday
    ? date.toLocaleTimeString([], { hourCycle: 'h23' })
    : date.toLocaleString([], { hourCycle: 'h23' });
  return html('time', { datetime: date.toISOString() }, text);
}

export function duration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 120_000) return `${(ms / 1000).toFixed(1)} s`;
  return ms < 7_200_000 ? `${Math.round(ms / 60_000)} min` : `${Math.round(ms / 3_600_000)} h`;
}

export function localName(qualifiedName: string): string {
  return qualifiedName.slice(qualifiedName.lastIndexOf('}') + 1);
}
