from benchmarks.station_rig import Bench, packets, stored, wander


def test_each_damaged_database_is_kept(tmp_path):
    with Bench(state_dir=tmp_path) as bench:
        bench.send(packets("ewe", wander(30)))
        bench.stop()
    before, kept = stored(tmp_path), {}
    for name in ("damaged-station.db", "damaged-2-station.db", "damaged-3-station.db"):
        kept[name] = name.encode() * 1000
        (tmp_path / "station.db").write_bytes(kept[name])
        with Bench(state_dir=tmp_path) as bench:
            bench.stop()
    assert {path.name: path.read_bytes() for path in tmp_path.glob("damaged-*.db")} == kept
    assert stored(tmp_path) == before
