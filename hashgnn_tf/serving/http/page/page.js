"use strict";
// Whatever comes from the model is set with textContent, so that it stays text.

const KINDS = {
  user: {
    prompt: "The user's id",
    lines: 1,
    signature: "serving_default",
    inputs: (ids) => ({ user_id: [ids[0]] }),
    explain: (ids, items) => ["explain", { user_id: items.map(() => ids[0]) }],
    unknown: "The model does not know this user, so these are the most popular items.",
  },
  history: {
    prompt: "Item ids, one on each line, oldest first",
    lines: 5,
    signature: "from_history",
    inputs: (ids) => ({ item_id: [ids] }),
    explain: (ids, items) => ["explain_from_history", { history: items.map(() => ids) }],
    unknown: "The model knows none of these items, so these are the most popular ones.",
  },
  item: {
    prompt: "The item's id",
    lines: 1,
    signature: "similar_items",
    inputs: (ids) => ({ item_id: [ids[0]] }),
    unknown: "The model does not know this item.",
  },
};
const REASONS_SHOWN = 3;
const form = document.querySelector("form");
const note = document.querySelector("#note");
const table = document.querySelector("table");
const chosenKind = () => KINDS[form.elements.kind.value];
let latestQuestion = 0;

async function predict(signature, inputs) {
  const model = encodeURIComponent(document.body.dataset.model);
  const body = JSON.stringify({ signature_name: signature, inputs });
  const response = await fetch(`v1/models/${model}:predict`, { method: "POST", body });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply.outputs;
}

/** For each item, the history's items that raised it most, as [id, contribution]. */
async function causesOf(kind, ids, items) {
  const [signature, subjects] = kind.explain(ids, items);
  const why = await predict(signature, { ...subjects, item_id: items, k: REASONS_SHOWN });
  return items.map((_, row) => ({
    parts: why.history_item[row]
      .map((id, place) => [id, why.contribution[row][place]])
      .filter(([, amount]) => amount > 0),
    popularity: why.popularity[row],
    estimated: why.estimated[row],
  }));
}

function inWords({ parts, popularity, estimated }, titles) {
  const signed = (amount) => (amount < 0 ? "" : "+") + amount.toFixed(2);
  const named = parts.map(([id, amount]) => `${titles.get(id) || id} (${signed(amount)})`);
  const had = named.length ? `${estimated ? "Probably from" : "From"} ${named.join(", ")}. ` : "";
  return `${had}Popularity ${signed(popularity)}.`;
}

/** Each result has the `title` to show, its `score` and its `reason`. */
async function ask(kind, ids, k) {
  const outputs = await predict(kind.signature, { ...kind.inputs(ids), k });
  const known = outputs.known[0];
  const items = outputs.item_id[0].filter(Boolean);
  const causes = known && kind.explain ? await causesOf(kind, ids, items) : [];
  const named = [...items, ...causes.flatMap(({ parts }) => parts.map(([id]) => id))];
  const { title } = await predict("titles", { item_id: named });
  const titles = new Map(named.map((id, place) => [id, title[place]]));
  const otherwise = known ? "Like this item." : "Popular.";
  const results = items.map((id, place) => ({
    title: titles.get(id) ? `${titles.get(id)} (${id})` : id,
    score: outputs.score[0][place],
    reason: causes[place] ? inWords(causes[place], titles) : otherwise,
  }));
  return { results, message: known ? `${results.length} of ${k} results.` : kind.unknown };
}

function show({ results = [], message = "", failed = false }) {
  note.textContent = message;
  note.classList.toggle("error", failed);
  table.hidden = results.length === 0;
  table.tBodies[0].replaceChildren();
  results.forEach(({ title, score, reason }, place) => {
    const row = table.tBodies[0].insertRow();
    for (const text of [place + 1, title, score.toFixed(3), reason]) {
      row.insertCell().textContent = text;
    }
  });
}

function prepareForm() {
  document.querySelector("#prompt").textContent = chosenKind().prompt;
  form.elements.ids.rows = chosenKind().lines;
  latestQuestion += 1;
  show({});
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const question = ++latestQuestion;
  const ids = form.elements.ids.value.trim().split(/\s*\n\s*/);
  const answer = await ask(chosenKind(), ids, form.elements.k.valueAsNumber).catch((error) => ({
    message: error.message,
    failed: true,
  }));
  if (question === latestQuestion) show(answer);
});
form.elements.ids.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && !event.isComposing && chosenKind().lines === 1) {
    event.preventDefault();
    form.requestSubmit();
  }
});
form.querySelector("fieldset").addEventListener("change", prepareForm);
prepareForm();
