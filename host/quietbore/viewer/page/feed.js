// Asking the server, and keeping the samples that it gave.

const PATIENCE_MS = 20_000,
  SPARE_SECONDS = 30;

// The server answered, with a reason.
export class Refusal extends Error {}

async function ask(path, options, patience = PATIENCE_MS) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

export const get = async (path, patience) => (await ask(path, {}, patience)).json();

// Gives the reason if it failed, and otherwise "".
export function post(path, body) {
  return ask(path, { method: "POST", body: JSON.stringify(body) }).then(
    () => "",
    (error) => (error instanceof Refusal ? error.message : "The recorder does not answer."),
  );
}

// An unbroken stretch of one signal around the page. Only what it lacks is fetched.
export class Track {
  chunks = []; // in order, each with `first`, `stop` and `values` of shape (time, channel)
  first = 0;
  stop = 0;

  constructor(signal, { channels, rate, max_values }) {
    Object.assign(this, { signal, rate, width: channels.length });
    this.most = Math.floor(max_values / this.width);
  }

  async cover(first, stop) {
    if (first >= stop) return;
    if (first > this.stop || stop < this.first || !this.chunks.length) {
      const chunk = await this.fetch(first, Math.min(first + this.most, stop));
      Object.assign(this, { chunks: [chunk], first, stop: chunk.stop });
    }
    while (this.stop < stop) {
      this.chunks.push(await this.fetch(this.stop, Math.min(this.stop + this.most, stop)));
      this.stop = this.chunks.at(-1).stop;
    }
    while (this.first > first) {
      this.chunks.unshift(await this.fetch(Math.max(this.first - this.most, first), this.first));
      this.first = this.chunks[0].first;
    }
    const spare = SPARE_SECONDS * this.rate;
    this.chunks = this.chunks.filter(
      (chunk) => chunk.stop > first - spare && chunk.first < stop + spare,
    );
    [this.first, this.stop] = [this.chunks[0].first, this.chunks.at(-1).stop];
  }

  async fetch(first, stop) {
    const response = await ask(`samples?signal=${this.signal}&first=${first}&stop=${stop}`);
    return { first, stop, values: new Float32Array(await response.arrayBuffer()) };
  }

  // Each held part of a range, as its first sample and its values.
  *parts(first, stop) {
    for (const chunk of this.chunks) {
      const low = Math.max(first, chunk.first),
        high = Math.min(stop, chunk.stop);
      const [from, to] = [low, high].map((sample) => (sample - chunk.first) * this.width);
      if (low < high) yield [low, chunk.values.subarray(from, to)];
    }
  }
}
