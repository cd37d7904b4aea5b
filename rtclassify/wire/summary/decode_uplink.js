function choose(n, k) {
  var ways = 1;
  for (var i = 1; i <= k; i++) ways = (ways * (n - k + i)) / i;
  return n < k ? 0 : ways;
}

function decodeUplink(input) {
  "use strict";
  var bytes = input.bytes, at = 0, count = MODEL.states.length;

  function take(width) {
    var value = 0;
    for (; width > 0; width--, at++) value = 2 * value + ((bytes[at >> 3] >> (7 - (at & 7))) & 1);
    return value;
  }

  function damaged(what) {
    return new Error("The summary's " + what + " cannot be right.");
  }

  function stateName(state) {
    if (state >= count) throw damaged("state");
    return MODEL.states[state];
  }

  function readPeriod() {
    var activity = take(5), observed = take(7), number = take(28), place = MODEL.parts + count - 1;
    if (observed === 127) return null;
    if (observed > 120 || number >= choose(place, count - 1)) throw damaged("shares");
    var parts = [], shares = {};
    for (var bar = count - 1; bar > 0; bar--) {
      var after = place--;
      while (choose(place, bar) > number) place--;
      number -= choose(place, bar);
      parts[bar] = after - place - 1;
    }
    parts[0] = place;
    MODEL.states.forEach(function (name, state) {
      var share = observed ? parts[state] / MODEL.parts : 0;
      // Not by assignment, which would lose a state named __proto__.
      Object.defineProperty(shares, name, { value: share, enumerable: true });
    });
    var odba = activity ? Math.pow(2, (activity - 1) / 3) / 256 : null;
    return { observed: observed / 120, shares: shares, odba: odba };
  }

  function readEvent(data) {
    data.cause = ["state", "still"][take(3)];
    data.second = take(17);
    data.lasted_s = take(20);
    if (!data.cause || data.second >= data.period_s || data.state === null) throw damaged("event");
  }

  function readSummary(data) {
    var spare = bytes.length - 11, earlier = Math.min(Math.floor(spare / 5), 2 + Math.floor(spare / 16), 12);
    var slotBits = count.toString(2).length;
    var most = Math.floor(data.period_s / Math.ceil(MODEL.stepMs / 1000));
    var slots = Math.min(Math.floor((8 * (spare - 5 * earlier)) / slotBits), most);
    for (data.periods = []; data.periods.length <= earlier; ) data.periods.push(readPeriod());
    if (data.periods[0] === null) throw damaged("period");
    for (data.ethogram = []; data.ethogram.length < slots; ) {
      var slot = take(slotBits);
      data.ethogram.push(slot ? stateName(slot - 1) : null);
    }
  }

  try {
    if (bytes.length < 11 || bytes.length > 340) throw new Error("A summary has 11 to 340 bytes.");
    if (take(2) !== 1) throw new Error("This is not a summary of version 1.");
    var data = { type: take(1) ? "event" : "summary", period_s: PERIODS_S[take(5)] };
    if (take(10) !== MODEL.check) throw new Error("The tag runs another model than this decoder's.");
    data.boot = take(1) ? null : take(4);
    data.counter = take(data.boot === null ? 17 : 13);
    var state = take(4), battery = take(6);
    data.state = state === 15 ? null : stateName(state);
    data.battery_v = battery ? (1850 + 50 * battery) / 1000 : null;
    data.misfit = take(1) === 1;
    data.still = take(1) === 1;
    (data.type === "event" ? readEvent : readSummary)(data);
    return { data: data, warnings: data.misfit ? ["The model no longer fits this tag."] : [] };
  } catch (error) {
    return { errors: [error.message] };
  }
}
