"""Signals and features of a whole recording, the slow and obvious way."""

import numpy as np
import pandas as pd
from scipy import signal, stats


def running(x, seconds, rate, how="mean"):
    window = pd.Series(x).rolling(2 * int(seconds * rate / 2 + 1e-9) + 1, center=True, min_periods=1)
    return getattr(window, how)().to_numpy()


def signals(columns, rate, static_s=2.0, smooth_s=0.0, despike_s=0.0):
    s = dict(columns)
    for name in s:
        s[name] = running(s[name], despike_s, rate, "median") if name[0] == "m" else s[name]
        s[name] = running(s[name], smooth_s, rate) if name in ("ax", "ay", "az", "depth") else s[name]
    raw = np.array([s["ax"], s["ay"], s["az"]])
    static = np.array([running(axis, static_s, rate) for axis in raw])
    jerk = np.diff(raw, prepend=raw[:, :1]) * rate
    for k, axis in enumerate("xyz"):
        s |= {f"static_{axis}": static[k], f"dynamic_{axis}": raw[k] - static[k], f"jerk_{axis}": jerk[k]}
    s["odba"], s["vedba"] = np.abs(raw - static).sum(axis=0), np.linalg.norm(raw - static, axis=0)
    s["magnitude"], s["jerk"] = np.linalg.norm(raw, axis=0), np.linalg.norm(jerk, axis=0)
    s["msa"] = np.abs(s["magnitude"] - 1)
    s["pitch"], s["roll"] = (
        np.arcsin(static[0] / np.linalg.norm(static, axis=0)),
        np.arctan2(static[1], static[2]),
    )
    if "mx" in s:
        # Undo the roll, then the pitch, and read the compass on the level.
        side = s["my"] * np.cos(s["roll"]) - s["mz"] * np.sin(s["roll"])
        up = s["my"] * np.sin(s["roll"]) + s["mz"] * np.cos(s["roll"])
        s["heading"] = np.arctan2(-side, s["mx"] * np.cos(s["pitch"]) - up * np.sin(s["pitch"]))
    if "depth" in s:
        s["depth_rate"] = np.diff(s["depth"], prepend=s["depth"][0]) * rate
    if "gx" in s:
        s["angular_speed"] = np.linalg.norm([s["gx"], s["gy"], s["gz"]], axis=0)
    return s


def power(windows, rate, feature):
    width = len(windows[0])
    frequencies = np.arange(width // 2 + 1) * rate / width
    band = (frequencies > feature.get("low_hz", 0) + 1e-9) & (
        frequencies <= feature.get("high_hz", rate) + 1e-9
    )
    if feature["statistic"] == "wiggliness":
        return (np.abs(np.fft.rfft(windows)) ** 2)[:, band].sum()
    return signal.periodogram(np.array(windows), rate, scaling="spectrum")[1][:, band].sum()


def peak_frequencies(x, rate):
    """The tallest peak's, and the highest's."""
    bin_hz, amplitude = rate / len(x), np.abs(np.fft.rfft(x - x.mean()))[1:]
    bell = signal.windows.gaussian(2 * int(0.5 / bin_hz + 1e-9) + 1, 0.2 / bin_hz)
    smooth = np.convolve(amplitude, bell, "same")
    peaks, _ = signal.find_peaks(
        smooth, height=smooth.mean() + smooth.std(ddof=1) / 2, distance=1.5 / bin_hz - 1e-9
    )
    peaks = peaks if len(peaks) else np.array([smooth.argmax()])
    return (peaks[smooth[peaks].argmax()] + 1) * bin_hz, (peaks.max() + 1) * bin_hz


def statistic(windows, rate, feature):
    x = windows[0]
    return {
        "mean": x.mean,
        "sd": lambda: x.std(ddof=1),
        "min": x.min,
        "max": x.max,
        "range": lambda: np.ptp(x),
        "change": lambda: x[-1] - x[0],
        "quantile": lambda: np.quantile(x, feature["q"]),
        "iqr": lambda: stats.iqr(x),
        "skewness": lambda: stats.skew(x),
        "kurtosis": lambda: stats.kurtosis(x),
        "correlation": lambda: np.corrcoef(windows)[0, 1],
        "circular_sd": lambda: stats.circstd(x),
        "wiggliness": lambda: power(windows, rate, feature),
        "band_power": lambda: power(windows, rate, feature),
        "dominant_frequency": lambda: peak_frequencies(x, rate)[0],
        "highest_frequency": lambda: peak_frequencies(x, rate)[1],
    }[feature["statistic"]]()


def feature_column(all_signals, rate, hop_s, feature):
    """A value for each whole hop; NaN where the window runs off the recording."""
    inputs = [all_signals[name] for name in np.atleast_1d(feature["of"])]
    hop, width, length = round(hop_s * rate), round((feature.get("window_s") or hop_s) * rate), len(inputs[0])
    after = {"past": 0, "centre": (width - hop) // 2, "ahead": width - hop}[feature.get("align", "centre")]
    values = [
        statistic([x[stop - width : stop] for x in inputs], rate, feature)
        if width <= stop <= length
        else np.nan
        for stop in range(hop + after, length + after + 1, hop)
    ]
    return {"log": np.log, "log1p": np.log1p, None: np.array}[feature.get("transform")](values)
