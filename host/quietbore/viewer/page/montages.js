// Which traces a montage has. A trace is channel `plus` less `minus`, a channel or the AVERAGE.

export const AVERAGE = -2,
  NONE = -1;
export const MONTAGES = {
  referential: "As recorded",
  average: "Average",
  longitudinal: "Double banana",
  transverse: "Transverse",
};

const CHAINS = {
  longitudinal: [
    "Fp1 F7 T7 P7 O1",
    "Fp2 F8 T8 P8 O2",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fz Cz Pz",
  ],
  transverse: [
    "F7 Fp1 Fp2 F8",
    "F7 F3 Fz F4 F8",
    "T7 C3 Cz C4 T8",
    "P7 P3 Pz P4 P8",
    "P7 O1 O2 P8",
  ],
};
const RENAMED = { t3: "t7", t4: "t8", t5: "p7", t6: "p8" }; // 10-20 names that 10-10 replaced
const PLACE = /^(?:eeg )?((?:fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|a|m)(?:z|\d\d?))\.*(?:[-:](.*))?$/i;

// "EEG T3-A1" is at "t7", is written "T3", and has the reference "a1".
function electrode(name) {
  const [, written, reference = ""] = PLACE.exec(name.trim()) ?? [];
  const place = written?.toLowerCase();
  return written && { written, place: RENAMED[place] ?? place, reference: reference.toLowerCase() };
}

function sideOf(name) {
  const digit = electrode(name)?.place.at(-1) ?? "z";
  return digit === "z" ? "" : digit % 2 ? "left" : "right";
}

function single(channels, plus, minus = NONE) {
  const { name, role, unit } = channels[plus];
  const label = minus === AVERAGE ? `${name}–Avg` : name;
  return { label, plus, minus, role, unit, side: role === "eeg" ? sideOf(name) : "", group: role };
}

function bipolar(channels, chains) {
  const found = channels.map(
    ({ name, role }, column) => role === "eeg" && { ...electrode(name), column },
  );
  const at = (place) => found.filter((each) => each.place === place);
  return chains.flatMap((chain) => {
    const places = chain.toLowerCase().split(" ");
    return places.slice(1).flatMap((second, n) => {
      // A difference of two channels is that of their electrodes only if they share a reference.
      const pairs = at(places[n]).flatMap((a) => at(second).map((b) => [a, b]));
      const [a, b] = pairs.find(([a, b]) => a.reference === b.reference) ?? [];
      if (!a) return [];
      const sides = new Set([a, b].map(({ written }) => sideOf(written)).filter(Boolean));
      const side = sides.size === 1 ? [...sides][0] : "";
      const label = `${a.written}–${b.written}`;
      return { ...single(channels, a.column, b.column), label, side, group: chain };
    });
  });
}

// The EEG's traces, then every channel that is not EEG. It is empty if the names do not allow it.
export function tracesOf(montage, channels) {
  const columns = channels.map((_, column) => column),
    isEeg = (column) => channels[column].role === "eeg";
  const eeg = CHAINS[montage]
    ? bipolar(channels, CHAINS[montage])
    : columns
        .filter(isEeg)
        .map((column) => single(channels, column, montage === "average" ? AVERAGE : NONE));
  const needed = { referential: 0, average: 2 }[montage] ?? 1;
  if (eeg.length < needed) return [];
  return [
    ...eeg,
    ...columns.filter((column) => !isEeg(column)).map((column) => single(channels, column)),
  ];
}

// How many of a bipolar montage's pairs the recording lacks.
export function pairsLacking(montage, channels) {
  const chains = CHAINS[montage] ?? [];
  const pairs = chains.reduce((sum, chain) => sum + chain.split(" ").length - 1, 0);
  return pairs - bipolar(channels, chains).length;
}

// The traces in pages of even size, up to `most`. The first ECG is at the foot of every page.
export function paged(traces, most) {
  const ecg = traces.filter(({ role }) => role === "ecg").slice(0, 1);
  const rest = traces.filter((trace) => trace !== ecg[0]);
  const count = Math.max(Math.ceil(rest.length / Math.max(most - ecg.length, 1)), 1);
  const bound = (page) => Math.ceil((page * rest.length) / count);
  return Array.from({ length: count }, (_, page) => [
    ...rest.slice(bound(page), bound(page + 1)),
    ...ecg,
  ]);
}
