// Drawing signals. Each point of a trace is the least, greatest and mean value of a bin, or a single sample.

const DOTS_APART = 7; // Pixels between samples, from which each is marked.

/** The index of the first value that is not below `wanted`. */
export function search(sorted, wanted) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const half = (low + high) >> 1;
    if (sorted[half] < wanted) low = half + 1;
    else high = half;
  }
  return low;
}

/** Ranges of points [first, stop) that cover the view and that no gap breaks. */
export function pieces({ time }, gaps, { start, end }) {
  const [first, stop] = [Math.max(search(time, start) - 1, 0), Math.min(search(time, end) + 1, time.length)];
  const cuts = gaps.map(([from, to]) => search(time, (from + to) / 2)).filter((cut) => cut > first && cut < stop);
  return [first, ...cuts].map((from, index) => [from, cuts[index] ?? stop]).filter(([from, to]) => to > from);
}

/** Round limits that hold every value in view, and round marks between them. */
export function scaleFor(traces, { start, end }, { least, holds, height }) {
  let [low, high] = holds ?? [Infinity, -Infinity];
  for (const trace of traces) {
    for (let index = search(trace.time, start); trace.time[index] <= end; index++) {
      [low, high] = [Math.min(low, trace.low[index]), Math.max(high, trace.high[index])];
    }
  }
  if (low > high) [low, high] = [0, 0];
  const lacking = Math.max(least - (high - low), 0);
  [low, high] = [low - lacking / 2, high + lacking / 2];
  const rough = (high - low) / Math.max(height / 45, 1.5);
  const step = [1, 2, 5, 10].map((own) => own * 10 ** Math.floor(Math.log10(rough))).find((own) => own >= rough);
  const marks = [];
  const [bottom, top] = [Math.floor((2 * low) / step + 0.02), Math.ceil((2 * high) / step - 0.02)].map((own) => (own * step) / 2);
  for (let count = Math.ceil(bottom / step - 1e-9); count * step <= top + 1e-9; count++) marks.push(Number((count * step).toPrecision(9)));
  return { low: Math.min(bottom, low), high: Math.max(top, high), marks };
}

/** The band between two values of each point. It is made of bars, which a canvas fills far sooner than a jagged outline. */
export function drawBand(surface, { time }, ranges, upper, lower, fillOf) {
  const { pen } = surface;
  let inPen;
  for (const [first, stop] of ranges) {
    let left = Math.floor(surface.x(time[first]));
    for (let index = first; index < stop; index++) {
      const last = index === stop - 1;
      const right = Math.round(last ? surface.x(time[index]) + 1 : surface.x((time[index] + time[index + 1]) / 2));
      const [top, bottom, fill] = [Math.round(upper(index)), Math.round(lower(index)), fillOf(index)];
      if (fill && top !== bottom) {
        if (fill !== inPen) pen.fillStyle = inPen = fill;
        pen.fillRect(left, top, Math.max(right - left, 1), bottom - top);
      }
      left = right;
    }
  }
}

export function drawRange(surface, trace, ranges, y, colour) {
  const fill = `${colour}55`;
  drawBand(surface, trace, ranges, (index) => y(trace.high[index]), (index) => y(trace.low[index]), () => fill);
}

export function drawLine(surface, { time, mean }, ranges, y, colour, rate) {
  const { pen } = surface;
  const apart = surface.perSecond / rate;
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: apart > 2 ? 1.4 : 1 });
  pen.beginPath();
  for (const [first, stop] of ranges) {
    pen.moveTo(surface.x(time[first]) - 0.5, y(mean[first]));
    for (let index = first; index < stop; index++) pen.lineTo(surface.x(time[index]), y(mean[index]));
  }
  pen.stroke();
  for (const [first, stop] of ranges) {
    const isSpeck = (time[stop - 1] - time[first]) * surface.perSecond < 2; // Such as a burst, from afar.
    if (isSpeck) pen.fillRect(Math.round(surface.x(time[first])) - 1, Math.round(y(mean[first])) - 1, 2, 2);
    if (apart < DOTS_APART) continue;
    for (let index = first; index < stop; index++) pen.fillRect(surface.x(time[index]) - 2, y(mean[index]) - 2, 4, 4);
  }
}
