"""Simulated NetCDF files in the layout of the animaltags toolkit."""

import gzip
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from rtclassify.errors import InputError
from tests.recordings.helpers import START, advised, assert_movement, movement, read_path

G = 9.80665
INFO = {
    "dephist_device_datetime_start": "15-03-2024 15:30:00",
    "dephist_device_regset": "dd-mm-yyyy HH:MM:SS",
    "dephist_device_tzone": "5.5",
}


def sensor(values, rate=10, **attributes):
    return values.T, {"sampling": "regular", "sampling_rate": float(rate), **attributes}


A = sensor(movement(50) * G, unit="m/s2", axes="FRU")


def write_hdf5(path, sensors, info=INFO):
    with h5py.File(path, "w") as file:
        file.attrs.update(info)
        for name, (values, attributes) in sensors.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
    return path


def write_classic(path, sensors, info=INFO):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, value in info.items():
            setattr(file, name, value)
        for name, (values, attributes) in sensors.items():
            dimensions = [f"{name}{i}" for i in range(values.ndim)]
            for dimension, size in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, size)
            variable = file.createVariable(name, "d", dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


@pytest.mark.parametrize("write", [write_hdf5, write_classic])
def test_sensors_of_other_rates_and_starts_join_the_acceleration(tmp_path, monkeypatch, write):
    monkeypatch.setattr("rtclassify.recordings.formats.animaltags.ROWS_AT_ONCE", 7)
    sensors = {
        "A": A,
        "P": sensor(np.array([3.0, -999, 5, 6, 7, 8]), 1, unit="m H2O", start_offset=0.5, _FillValue=-999.0),
        "M": sensor(np.arange(300.0).reshape(100, 3), 20, unit="Gauss"),
    }
    whole = read_path(write(tmp_path / "whale.nc", sensors))
    assert_movement(whole)
    depth = whole.channel("depth")
    assert {int(i): depth[i] for i in np.flatnonzero(np.isfinite(depth))} == {5: 3, 25: 5, 35: 6, 45: 7}
    assert whole.channel("mx").tolist() == list(range(0, 30_000, 600))
    assert not whole.warnings


def test_the_animals_frame_is_preferred_and_a_wrong_unit_overruled(tmp_path):
    sensors = {"A": sensor(-movement(50), unit="g"), "Aa": sensor(movement(50), unit="m/s2")}
    path = write_hdf5(tmp_path / "whale.nc", sensors)
    assert_movement(read_path(path))
    assert "declared in m/s2" in read_path(path).warnings
    np.testing.assert_array_equal(read_path(path, columns="ax=A").samples, -movement(50))


def test_the_advised_axes_give_the_body_frame(tmp_path):
    x, y, z = movement(50).T
    path = write_hdf5(tmp_path / "whale.nc", {"A": sensor(np.column_stack([y, -z, -x]), axes="RDB")})
    whole = read_path(path, **advised(read_path(path).warnings))
    assert_movement(whole)
    assert not whole.warnings


def test_an_unknown_zone_is_the_users(tmp_path):
    path = write_hdf5(tmp_path / "whale.nc", {"A": A}, INFO | {"dephist_device_tzone": "UNKNOWN"})
    assert "--timezone" in read_path(path).warnings
    assert_movement(read_path(path, timezone="+01:30"), start=START + 4 * 3600)


def test_packed_and_cut_files(read, tmp_path):
    content = write_hdf5(tmp_path / "whale.nc", {"A": A}).read_bytes()
    assert_movement(read(gzip.compress(content), "whale.nc.gz"))
    for whole in (content, write_classic(tmp_path / "old.nc", {"A": A}).read_bytes()):
        with pytest.raises(InputError, match="cut short"):
            read(whole[:-200], "cut.nc")


def test_what_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"no regularly sampled acceleration.*variables are: sst"):
        read_path(write_hdf5(tmp_path / "sea.nc", {"sst": sensor(np.ones(9))}))
    with h5py.File(tmp_path / "huge.nc", "w") as file:
        file.create_dataset("A", (3, 10**10), "f8", chunks=(3, 1000)).attrs.update(A[1])
    with pytest.raises(InputError, match="past the limit"):
        read_path(tmp_path / "huge.nc")
    with h5py.File(tmp_path / "link.nc", "w") as file:
        file["A"] = h5py.ExternalLink(write_hdf5(tmp_path / "other.nc", {"A": A}), "A")
    with pytest.raises(InputError, match="no regularly sampled acceleration"):
        read_path(tmp_path / "link.nc")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pip install '.\[netcdf\]'"):
        read_path(tmp_path / "other.nc")
