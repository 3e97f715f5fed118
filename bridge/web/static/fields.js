// Form fields from the patch's JSON Schema. Nothing here knows a key by name.
import { button, el, prose } from "./dom.js";

let serial = 0;
const title = (key) => key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");
const asText = (value) => (Array.isArray(value) ? value.map((item) => item ?? "null").join(", ") : String(value ?? ""));

export class Fields {
  // `value` is changed in place. `choices` has, by key, the names that the patch itself defines.
  // `alias` may turn the place of a problem into that of its field.
  constructor({ schema, choices = {} }, onChange) {
    Object.assign(this, { schema, choices, onChange, notes: new Map(), alias: (place) => place });
  }

  // The forms that a value may take, without null.
  forms(node) {
    if (node.$ref) return this.forms(this.schema.$defs[node.$ref.split("/").pop()]);
    return (node.anyOf ?? node.allOf)?.flatMap((one) => this.forms(one)) ?? (node.type === "null" ? [] : [node]);
  }

  // What is required or set comes first, and the rest is folded away.
  object(node, value, place, { leaveOut = [], show = [] } = {}) {
    const [form] = this.forms(node);
    const keys = Object.keys(form.properties).filter((key) => !leaveOut.includes(key));
    const rank = (key) => (form.required?.includes(key) ? 0 : key in value || show.includes(key) ? 1 : 2);
    const fields = (wanted) => keys.filter((key) => rank(key) === wanted).map((key) => this.field(key, form.properties[key], value, [...place, key]));
    const [rest, main] = [fields(2), [...fields(0), ...fields(1)]];
    if (rest.length < 3 || !main.length) return el("div", {}, ...main, ...rest);
    return el("div", {}, ...main, el("details", { className: "more" }, el("summary", {}, "More settings"), ...rest));
  }

  field(key, node, parent, place) {
    const forms = this.forms(node);
    const object = forms.find((form) => form.properties);
    const isScalar = parent[key] != null && typeof parent[key] !== "object";
    if (object && !isScalar) return this.group(key, node, object, parent, place, forms.some((form) => form.type === "array"));
    const control = this.control(key, node, forms, parent);
    const [id, note] = [`field-${serial++}`, this.note(place, control)];
    const help = el("small", { id: `${id}-help` }, ...prose(node.description ?? ""));
    Object.assign(control, { id });
    control.setAttribute("aria-describedby", `${note.id} ${help.id}`);
    return el("div", { className: "field" }, el("label", { htmlFor: id }, title(key)), control, note, help);
  }

  control(key, node, forms, parent) {
    const set = (value) => {
      if (value === "") delete parent[key];
      else parent[key] = value;
      this.onChange();
    };
    const [now, usual] = [asText(parent[key]), asText(node.default)];
    const options = this.choices[key] ?? (forms.every((form) => form.enum || form.type === "boolean") && forms.flatMap((form) => form.enum ?? [true, false]));
    if (options) {
      const all = [...new Set(["", ...options.map(String), now])];
      const option = (value) => el("option", { value, selected: value === now }, value || (usual ? `(${usual})` : "(none)"));
      return el("select", { onchange: ({ target }) => set(target.value) }, ...all.map(option));
    }
    const types = forms.flatMap((form) => form.type ?? []);
    const list = (text) => text.split(",").map((item) => (item.trim() === "null" ? null : item.trim()));
    const read = (text) => (types.includes("array") && text && (text.includes(",") || types.length === 1) ? list(text) : text);
    const inputMode = types.every((type) => type === "integer") ? "numeric" : "text";
    return el("input", { value: now, placeholder: usual, inputMode, autocapitalize: "off", spellcheck: false, oninput: ({ target }) => set(read(target.value.trim())) });
  }

  // A nested object that may be left out, or where `many`, a list of them.
  group(key, node, form, parent, place, many) {
    const box = el("fieldset");
    const store = (items) => {
      if (items.length) parent[key] = items.length > 1 ? items : items[0];
      else delete parent[key];
      draw();
      box.querySelector("select, input, button").focus();
      this.onChange();
    };
    const draw = () => {
      const items = parent[key] == null ? [] : [parent[key]].flat();
      const one = (item, at) => el("div", { className: "item" },
        this.object(form, item, Array.isArray(parent[key]) ? [...place, at] : place, { show: this.firstKeys(form) }),
        button(`Remove this ${key}`, () => store(items.filter((other) => other !== item)), { className: "small" }));
      const add = (many || !items.length) && button(`Add ${items.length ? "another " : ""}${key}`, () => store([...items, {}]), { className: "small" });
      box.replaceChildren(...[el("legend", {}, title(key)), el("small", {}, ...prose(node.description ?? "")), this.note(place, box), ...items.map(one), add].filter(Boolean));
    };
    draw();
    return box;
  }

  // A schema lists its most usual keys first.
  firstKeys(form) {
    return Object.keys(form.properties).slice(0, 2);
  }

  note(place, control) {
    const note = el("p", { id: `note-${serial++}`, className: "note" });
    this.notes.set(place.join("/"), { note, control });
    return note;
  }

  // Puts each problem beside the nearest field. Returns those that have none.
  showProblems(problems) {
    for (const { note, control } of this.notes.values()) {
      note.replaceChildren();
      control.ariaInvalid = "false";
    }
    return problems.filter((problem) => {
      const at = this.alias(problem.place);
      const around = at.map((_, cut) => at.slice(0, at.length - cut).join("/"));
      const { note, control } = around.map((place) => this.notes.get(place)).find((found) => found?.note.isConnected) ?? {};
      if (!note) return true;
      note.replaceChildren(...prose(problem.words));
      note.className = `note ${problem.warning ? "warn" : "bad"}`;
      control.ariaInvalid = String(!problem.warning);
      for (let fold = note.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
      return false;
    });
  }

  // An output's keys follow from its backend.
  output(value, place) {
    const { properties, allOf } = this.schema.properties.outputs.additionalProperties;
    const rest = el("div");
    const draw = () => {
      const node = allOf.find((rule) => rule.if.properties.backend.const === value.backend?.toLowerCase())?.then;
      const form = node && this.forms(node)[0];
      for (const key of Object.keys(form ? value : {})) if (!(key in form.properties)) delete value[key];
      rest.replaceChildren(form ? this.object(form, value, place, { leaveOut: ["backend"], show: this.firstKeys(form) }) : "");
    };
    const backend = this.field("backend", properties.backend, value, [...place, "backend"]);
    backend.onchange = draw;
    draw();
    return el("div", {}, backend, rest);
  }
}
