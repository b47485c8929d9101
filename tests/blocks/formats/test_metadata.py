"""What a recording's name, metadata and neighbours say of it."""

import numpy as np
import pytest
from containers import sigmf_meta, write_sigmf
from support import RATE, of, run

import rxpipe
from rxpipe.blocks.formats.file_names import settings_in
from rxpipe.blocks.formats.readers import recordings_in

SILENCE = bytes(100_000)


def test_a_dataset_named_by_itself_is_read_with_its_metadata(tmp_path):
    (path := tmp_path / "x.cs8").write_bytes(SILENCE)
    captures = [{}, {"sample_start": 20_000, "global_index": 30_000}]
    (tmp_path / "x.sigmf-meta").write_text(sigmf_meta("ci8", captures=captures, dataset="x.cs8"))
    assert run(path)[-1].samples_lost == 10_000


def test_a_rate_that_contradicts_the_metadata_wins_with_a_warning(tmp_path, caplog):
    assert run(write_sigmf(tmp_path / "x", SILENCE, "ci8"), "1G")[0].rate == 1e9
    assert "states 998.4 MS/s" in caplog.text


@pytest.mark.parametrize(("second", "gaps"), [(0, 0), (1, 1)])
def test_times_in_whole_seconds_show_a_jump(second, gaps, tmp_path):
    captures = [
        {"datetime": "2025-01-01T00:00:00Z"},
        {"datetime": f"2025-01-01T00:00:0{second}Z", "sample_start": 20_000},
    ]
    assert (
        len(of("gap", run(write_sigmf(tmp_path / "x", SILENCE, "ci8", captures=captures)))) == gaps
    )


def test_a_retune_away_from_the_channel_is_refused(tmp_path):
    captures = [{"frequency": 6489.6e6}, {"frequency": 7987.2e6, "sample_start": 20_000}]
    with pytest.raises(rxpipe.InputError, match="does not hold the channel"):
        run(write_sigmf(tmp_path / "x", SILENCE, "ci8", captures=captures), channel=5)


def test_a_distance_in_a_name_is_no_frequency():
    assert settings_in("range_5m_998.4Msps")[:2] == (RATE, None)


def test_a_folder_leaves_no_recording_out_in_silence(tmp_path, caplog):
    for name in ("a.cs8.gz", "notes.zip"):
        (tmp_path / name).touch()
    (tmp_path / "more").symlink_to(tmp_path)
    assert list(recordings_in(tmp_path)) == [tmp_path / "a.cs8.gz"]
    assert "more is a link" in caplog.text


@pytest.mark.parametrize("deviation", [20, 1000])
def test_quiet_integers_read_as_floats_get_a_warning(deviation, tmp_path, caplog):
    np.random.default_rng(0).normal(0, deviation, 100_000).astype("i2").tofile(tmp_path / "x.cf32")
    run(tmp_path / "x.cf32", RATE)
    assert "does not look like cf32" in caplog.text


def test_third_party_frames_look_like_their_type(data, caplog):
    for path in (data / "uwb").glob("*.cf32"):
        assert run(path, RATE)[-1].detections
    assert not caplog.records
