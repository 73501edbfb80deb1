"""DJI's SDK cannot be shipped, so a small library with its interface stands in."""

import shutil
import subprocess
import sys

import camera_files as made
import numpy as np
import pytest

from bpinn import InputError, read_frames

# Like the real one, it finds a second library only if its folder was on the path from the start.
SOURCE = """
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
static int takes_it_for_air;
static float settings[5] = {5, 70, 1, 23, 25};
int dirp_create_from_rjpeg(char *data, int size, void **handle) {
    if (!dlopen("libhelper.so", RTLD_NOW)) return -16;
    if (data[size - 1] == 'C') abort();
    takes_it_for_air = data[size - 1] == 'A';
    return data[size - 1] == 'R' ? -4 : 0;
}
int dirp_get_rjpeg_resolution(void *handle, int *size) { size[0] = 32, size[1] = 24; return 0; }
int dirp_get_measurement_params(void *handle, float *to) { memcpy(to, settings, sizeof settings); return 0; }
int dirp_set_measurement_params(void *handle, float *in) { memcpy(settings, in, sizeof settings); return 0; }
int dirp_get_measurement_params_range(void *handle, float *out) {
    float limits[] = {1, 25, 20, 100, 0.1, 1, -40, 500};
    memcpy(out, limits, sizeof limits);
    return 0;
}
int dirp_measure_ex(void *handle, float *out, int bytes) {
    float shift = takes_it_for_air * (23 - settings[3]) / 5;
    for (int i = 0; i < bytes / 4; i++) out[i] = i < 5 ? settings[i] : 20 + i / 32 + shift;
    return 0;
}
int dirp_destroy(void *handle) { return 0; }
"""


@pytest.fixture(scope="module")
def sdk(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    top = tmp_path_factory.mktemp("sdk")
    for build in ("release_x64", "release_x86"):
        (top / "linux" / build).mkdir(parents=True)
    (top / "linux/release_x86/libdirp.so").write_text("for another processor")
    built = top / "linux/release_x64/libdirp.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-ldl", "-o", built], input=SOURCE.encode(), check=True
    )
    shutil.copy(built, built.with_name("libhelper.so"))
    return top


@pytest.fixture
def jpeg(tmp_path, monkeypatch):
    monkeypatch.delenv("BPINN_DJI_SDK", raising=False)
    (tmp_path / "a.jpg").write_bytes(made.dji_jpeg(np.full((24, 32), 9000)))
    return tmp_path / "a.jpg"


def test_the_settings_go_to_the_sdk_and_its_degrees_come_back(sdk, jpeg):
    (frame,) = read_frames(
        jpeg, dji_sdk=sdk, distance_m=9, humidity=40, emissivity=0.8, reflected_kelvin=283.15
    )
    np.testing.assert_allclose(frame.values[0, :5] - 273.15, [9, 40, 0.8, 10, 25], atol=1e-3)
    np.testing.assert_allclose(frame.values[1:, 7] - 273.15, 21 + np.arange(23), atol=1e-3)
    assert frame.unit == "C" and "emissivity 0.80, reflected 10.0 °C" in frame.assumptions[0]


def test_a_reflected_temperature_leaves_a_black_body_alone_whatever_the_sdk_does(sdk, jpeg):
    jpeg.write_bytes(jpeg.read_bytes() + b"A")
    black, grey = (read_frames(jpeg, dji_sdk=sdk, emissivity=e, reflected_kelvin=243.15)[0] for e in (1, 0.9))
    assert black.values[10, 7] == pytest.approx(303.15, abs=1e-3)
    seen = [
        0.9 / np.expm1(1438.8 / t) + 0.1 / np.expm1(1438.8 / r)
        for t, r in ((303.15, 296.15), (grey.values[10, 7], 243.15))
    ]
    assert seen[1] == pytest.approx(seen[0], rel=1e-4) and grey.radiometry.reflected == 243.15


def test_a_far_target_and_doubtful_settings_are_warned_of_and_the_sdk_is_named(sdk, jpeg):
    (frame,) = read_frames(jpeg, dji_sdk=sdk, distance_m=40, emissivity=0.2)
    assert frame.values[0, 0] == pytest.approx(273.15 + 25) and "sha256" in frame.assumptions[0]
    assert ["emissivity is only" in frame.warnings[0], "at most 25 m" in frame.warnings[1]] == [True] * 2


def test_without_the_sdk_the_note_says_how_to_get_degrees(sdk, jpeg, monkeypatch):
    assert "--dji-sdk" in read_frames(jpeg)[0].assumptions[0]
    monkeypatch.setenv("BPINN_DJI_SDK", str(sdk))
    assert [read_frames(jpeg, **options)[0].unit for options in ({}, {"unit": "counts"})] == ["C", "counts"]


def test_what_is_wrong_is_named(sdk, jpeg):
    with pytest.raises(InputError, match=r"a\.jpg: --humidity 5 is outside .* 20 to 100"):
        read_frames(jpeg, dji_sdk=sdk, humidity=5)
    with pytest.raises(InputError, match=r"--dji-sdk .* holds no libdirp"):
        read_frames(jpeg, dji_sdk=jpeg.parent)
    with pytest.raises(InputError, match="does not load"):
        read_frames(jpeg, dji_sdk=sdk / "linux/release_x86")


def test_a_crash_fails_one_file_of_a_batch(sdk, jpeg, cli, tmp_path):
    for name in "CR":
        (tmp_path / f"{name}.jpg").write_bytes(jpeg.read_bytes() + name.encode())
    code, printed = cli("convert", tmp_path, "--dji-sdk", sdk, "--out", tmp_path / "out")
    assert (
        code == 1
        and "C.jpg: DJI's SDK crashed" in printed
        and "R.jpg: DJI's SDK refuses it with error -4" in printed
    )
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.tif"]
