// Numbers as people read them, and viewers' ids shortened to fit a handle without any two coming to look alike.

const PREFIXES = ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"];
const UNPREFIXED = PREFIXES.indexOf("");
const LONGEST = 8;
const MOST_LISTED = 6;

const rounded = (value, digits) => Number(value.toPrecision(digits));

/** Three digits and an SI prefix, or an exponent where the prefixes end. */
export function quantity(value, unit) {
  if (value === 0) return `0\u00a0${unit}`;
  const near = rounded(value, 3);
  const step = Math.floor(Number(near.toExponential().split("e")[1]) / 3);
  const prefix = PREFIXES[UNPREFIXED + step];
  if (prefix === undefined) return `${near.toExponential(1)}\u00a0${unit}`;
  return `${rounded(near / 1000 ** step, 3)}\u00a0${prefix}${unit}`;
}

export const watts = (value) => quantity(value, "W");
export const percent = (share) => `${rounded(100 * share, 3)}%`;
export const bitRate = (value) => quantity(value, "b/s");

/** A lower bound to the three digits shown, rounded down so that it is still one. */
export function roundedDown(value) {
  const unit = 10 ** (Math.floor(Math.log10(value)) - 2);
  return Math.floor(value / unit) * unit || 0;
}

/** A gap, rounded up so that the page never claims more than was proven. */
export function gapPercent(gap) {
  const steps = gap < 0.01 ? 100 : 10;
  return `${Math.ceil(Math.max(gap, 0) * 100 * steps) / steps}%`;
}

export function times(ratio) {
  if (ratio >= 1e6 || ratio < 1e-3) return `${ratio.toExponential(0)}×`;
  return `${ratio < 2 ? ratio.toPrecision(3) : rounded(ratio, 2).toLocaleString("en")}×`;
}

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const decibels = (value) => `${Math.round(value)}\u00a0dB`.replace("-", "−");

/** The range of some numbers, as "3" or "3–5". Empty for none. */
export const span = (numbers) => [...new Set(numbers.length ? [Math.min(...numbers), Math.max(...numbers)] : [])].join("–");

export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;

/** The facts that are there, in one line. */
export const joined = (facts, separator = " ") => facts.filter(Boolean).join(separator);

/** The same for figures, none of which is broken across lines. */
export const dotted = (facts) =>
  joined(
    facts.map((fact) => fact && fact.replaceAll(" ", "\u00a0")),
    " · ",
  );

let shortened = new Map();

function sharedLength(words) {
  let length = 0;
  while (words.every((word) => length < word.length - 1 && word[length] === words[0][length])) length++;
  return length;
}

/** Each id as characters, without the start and the end that all have in common. A number keeps one digit more. */
function distinctParts(ids) {
  const words = ids.map((id) => [...id]);
  if (words.length < 2) return words;
  const trim = (list) => {
    const shared = sharedLength(list);
    const inNumber = shared > 0 && list.some((word) => /^\d\d$/.test(word[shared - 1] + word[shared]));
    return list.map((word) => word.slice(shared - inNumber).reverse());
  };
  return trim(trim(words));
}

const head = (word, length) => word.slice(0, length).join("");
const tail = (word, length) => word.slice(-length).join("");

// Tried in turn until one tells all ids apart. If none does, the viewers are numbered.
const ABBREVIATIONS = [
  (part) => `${head(part, LONGEST - 2)}…`,
  (part) => `…${tail(part, LONGEST - 2)}`,
  (part) => `${head(part, 3)}…${tail(part, 3)}`,
];

export function shortNames(ids) {
  const long = ids.filter((id) => [...id].length > LONGEST);
  const parts = new Map(distinctParts(long).map((part, index) => [long[index], part]));
  const shorten = (abbreviate) => (id) => {
    const part = parts.get(id);
    if (!part) return id;
    return part.length < LONGEST ? `…${part.join("")}` : abbreviate(part);
  };
  const distinct = ABBREVIATIONS.map((abbreviate) => ids.map(shorten(abbreviate))).find(
    (list) => new Set(list).size === ids.length,
  );
  return distinct ?? ids.map((id, index) => `${head([...id], 3)}…#${index + 1}`);
}

/** Fix the names by which every panel calls this cell's viewers. */
export function nameViewers(ids) {
  shortened = new Map(shortNames(ids).map((name, index) => [ids[index], name]));
}

export const nameOf = (id) => shortened.get(id) ?? id;

export function names(ids) {
  const listed = ids.slice(0, ids.length > MOST_LISTED ? MOST_LISTED - 1 : MOST_LISTED);
  return listed.map(nameOf).join(", ") + (listed.length < ids.length ? ` and ${ids.length - listed.length} more` : "");
}
