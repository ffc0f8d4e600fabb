import re
import shutil
import subprocess

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, ROOT, cart, corner, every_part

import mpec_casadi as mpec
from mpec_casadi._cli.main import main

STRICT = "-std=c99 -Wall -Wextra -pedantic -Werror"
SANITIZE = "-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all"
HOSTILE = ["*/ int oops; /*", "trigraph ??/", "splice \\", 'line\n#error "x"', "@MODEL@ mpec_x %s ü"]


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def shapes():
    x, m = ca.SX.sym("x", 5), ca.MX.sym("m")
    table = ca.interpolant("table", "bspline", [np.arange(5.0)], (np.arange(5.0) - 2) ** 2)
    return {
        "full": every_part()[0],
        "bare": mpec.Problem(x=x[0]),
        "named": mpec.Problem(x=x, f=ca.sumsqr(x - 1), lbx=2, names={"x": HOSTILE}),
        "mcp": mpec.Problem(x=x, G=ca.exp(x) - 2, H=x),
        "table": mpec.Problem(x=m, f=table(m), x0=1.5),
    }


@pytest.mark.parametrize("flags", ["-O2", SANITIZE], ids=["optimised", "sanitized"])
@pytest.mark.parametrize("shape", shapes())
def test_the_example_builds_strictly_and_gives_pythons_answer(shape, flags, tmp_path):
    problem = shapes()[shape]
    mpec.generate_c(problem, tmp_path, name="Plant_1")
    run("make", "-j2", "-C", tmp_path, f"CFLAGS={STRICT} {flags}")
    printed = run(tmp_path / "Plant_1_main", env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert "warm: solved after 0 iterations" in printed
    x = list(map(float, re.findall(r"x\[\d+\] = (.*)", printed)))
    assert x == pytest.approx(mpec.solve(problem, "lm").x, abs=1e-8)


@pytest.mark.parametrize("shape", [*shapes(), "kinked"])
def test_every_file_builds_as_cpp(shape, tmp_path):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    kinked = mpec.Problem(x, f=ca.fabs(x[1] - 1) - ca.erfinv(x[0] / 9), G=x[0], H=x[1], p=p, p0=5, ubx=p, x0=[3, 0])
    problem = shapes().get(shape, kinked)
    sources = [file for file in mpec.generate_c(problem, tmp_path) if file.suffix == ".c"]
    run("g++", "-x", "c++", *STRICT.replace("c99", "c++17").split(), *sources, "-o", tmp_path / "main")
    x = list(map(float, re.findall(r"x\[\d+\] = (.*)", run(tmp_path / "main"))))
    assert x == pytest.approx(mpec.solve(problem, "lm").x, abs=1e-8)


@pytest.mark.skipif(not shutil.which("cmake"), reason="it needs CMake")
def test_a_folder_of_two_solvers_joins_a_cmake_project(tmp_path):
    for name, problem in (("step", cart(3)), ("other", corner())):
        mpec.generate_c(problem, tmp_path / "the solvers [v1]", name=name)
    (tmp_path / "CMakeLists.txt").write_text(
        'cmake_minimum_required(VERSION 3.16)\nproject(user C CXX)\nadd_subdirectory("the solvers [v1]" built)\n'
        "add_executable(user user.cpp)\ntarget_link_libraries(user PRIVATE step other)\n"
    )
    (tmp_path / "user.cpp").write_text(
        '#include <cstdio>\n#include "step.h"\n#include "other.h"\nstep_workspace work; step_result result;\n'
        "int main() { double p[STEP_NP] = {}; p[STEP_P_START_0] = 0.7; step_solve(&work, p, 0, 0, &result, 0);\n"
        'std::printf("%.12f", result.x[STEP_X_PUSH_1]); return !other_workspace_size(); }\n'
    )
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    run("cmake", "--build", tmp_path / "build")
    assert float(run(tmp_path / "build/user")) == pytest.approx(mpec.solve(cart(3), p=[0.7, 0]).value("push_1"))


@pytest.mark.parametrize(("flag", "words"), [("real=float", "must_be_double"), ("int=short", "must_be_int")])
def test_other_types_of_casadi_do_not_compile(flag, words, tmp_path):
    mpec.generate_c(corner(), tmp_path)
    with pytest.raises(AssertionError, match=words):
        run("gcc", "-fsyntax-only", f"-Dcasadi_{flag}", tmp_path / "mpec_model.c")


def test_a_users_own_cmake_file_stays(tmp_path):
    (own := tmp_path / "CMakeLists.txt").write_text("mine")
    assert own not in mpec.generate_c(corner(), tmp_path)
    assert own.read_text() == "mine"


def test_each_name_gets_a_constant_of_its_own(tmp_path):
    names = ["flow[a,2]", "gap", "Gap", "gap_at_1", "größe", "温度", "a" * 60 + "b", "a" * 60 + "c", *HOSTILE]
    x = ca.SX.sym("x", len(names))
    mpec.generate_c(mpec.Problem(x, f=ca.sumsqr(x), names={"x": names}), tmp_path)
    defined = run("gcc", *STRICT.split(), "-E", "-dM", tmp_path / "mpec.h")
    places = {word: int(place) for word, place in re.findall(r"#define MPEC_X_(\w+) (\d+)", defined)}
    assert sorted(places.values()) == list(range(len(names)))
    assert (places["FLOW_A_2"], places["GAP_AT_1"], places["GAP_AT_2"], places["AT_5"]) == (0, 3, 2, 5)
    assert "GAP" not in places


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_fixed_step_integrator_is_generated_with_its_own_steps(kind):
    t, z, u, rate = ca.SX.sym("t"), ca.SX.sym("z", 2), ca.SX.sym("u"), ca.SX.sym("rate")
    dae = {
        "t": t,
        "x": z,
        "u": u,
        "p": rate,
        "ode": ca.vertcat(z[1], u * t - rate * ca.sin(z[0])),
        "quad": u**2 + z[1] ** 2,
    }
    flow = ca.integrator("flow", "rk", dae, 0.25, [1, 2.5], {"number_of_finite_elements": 4})
    up, down, p = kind.sym("up", 2), kind.sym("down", 2), kind.sym("p")
    ends = flow(x0=0, u=(up - down).T, p=p)
    cost = ca.sumsqr(ends["xf"][0, :] - ca.DM([[-0.1, 1]])) + 0.01 * ends["qf"][-1]
    problem = mpec.Problem([up, down], f=-cost, sense="max", G=up, H=down, p=p, p0=1, ubx=10 * p)
    found, expected = mpec.compile(problem).solve(p=1.5), mpec.solve(problem, p=1.5)
    assert found.success
    assert found.x == pytest.approx(expected.x, abs=1e-7)
    assert found.objective == pytest.approx(expected.objective, abs=1e-12)


def test_two_solvers_in_one_program(tmp_path):
    mpec.generate_c(cart(6), tmp_path, name="step")
    mpec.generate_c(every_part()[0], tmp_path, name="other")
    sources = [tmp_path / file for file in ("step.c", "step_model.c", "other.c", "other_model.c")]
    program = ROOT / "tests" / "data" / "two_solvers.c"
    run("cc", *STRICT.split(), *SANITIZE.split(), "-I", tmp_path, program, *sources, "-lm", "-o", tmp_path / "both")
    objectives = map(float, run(tmp_path / "both", env={"ASAN_OPTIONS": "detect_leaks=0"}).split())
    expected = [mpec.solve(cart(6), "lm", p=[0.5, 0]).objective, mpec.solve(every_part()[0], "lm").objective]
    assert list(objectives) == pytest.approx(expected)


@pytest.mark.parametrize("shape", ["full", "table"])
def test_symbols_are_prefixed_and_only_libm_is_needed(shape, tmp_path):
    mpec.generate_c(shapes()[shape], tmp_path, name="plant")
    run("make", "-C", tmp_path, "libraries", "CFLAGS=-O0 -fno-stack-protector -fno-pic -Wvla -Werror -fstack-usage")
    listed = re.findall(r"^[0-9a-f ]+ (\w) (\S+)$", run("nm", tmp_path / "libplant.a"), re.M)
    libm = {"sqrt", "log", "pow", "exp", "fabs", "fmax", "fmin", "floor", "memcpy", "memset"}
    assert {name for kind, name in listed if kind == "U" and not name.startswith("plant_")} <= libm
    assert all(name.startswith("plant_") for kind, name in listed if kind in "TRt")
    assert not [name for kind, name in listed if kind in "BbDdC"]
    frames = [line.split("\t") for file in tmp_path.glob("*.su") for line in file.read_text().splitlines()]
    assert max(int(size) for _, size, _ in frames) < 4096
    assert all(kind != "dynamic" for _, _, kind in frames)


def test_status_codes_are_pythons(tmp_path):
    mpec.generate_c(corner(), tmp_path)
    codes = re.findall(r"MPEC_(\w+) = (\d)", (tmp_path / "mpec.h").read_text())
    assert codes == [(status.name, str(code)) for code, status in enumerate(mpec.Status)]


@pytest.mark.parametrize(
    "name", ["", "1st", "a b", "../x", "x\n", "_x", "a__b", "ü", "int", "math", "x_main", 3, "a" * 40]
)
def test_invalid_names_are_refused_before_anything_is_written(name, tmp_path):
    with pytest.raises(mpec.MpecError, match="name="):
        mpec.generate_c(corner(), tmp_path / "out", name=name)
    assert not (tmp_path / "out").exists()


def test_what_cannot_be_generated_is_refused_by_name(tmp_path):
    x, z, q = ca.MX.sym("x"), ca.SX.sym("z"), ca.SX.sym("q")
    flow = ca.integrator("flow", "cvodes", {"x": z, "ode": -z}, 0, 1)
    table = ca.interpolant("table", "bspline", [[0, 1, 2, 3, 4]], [0, 1, 4, 9, 16])
    for problem, words in [
        (mpec.Problem(x=x, f=flow(x0=x)["xf"]), "'flow', a Cvodes"),
        (mpec.Problem(x=x, f=table(x).attachAssert(x > 0, "*/ oops")), "attachAssert"),
        (mpec.Problem(x=q, f=q.printme(1)), "printme"),
    ]:
        with pytest.raises(mpec.MpecError, match=words):
            mpec.generate_c(problem, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_overwrites_only_its_own_files(tmp_path, capsys):
    arguments = ["generate", str(MODELS / "flash.py"), "--parameters", "temperature", "--output", str(tmp_path)]
    assert main(arguments) == main(arguments) == 0
    assert "#define MPEC_P_TEMPERATURE 0 /* temperature */" in (tmp_path / "mpec.h").read_text()
    (tmp_path / "Makefile").write_text("mine")
    assert main(arguments) == 2
    assert "Makefile exists and is not a generated file" in capsys.readouterr().err
    assert (tmp_path / "Makefile").read_text() == "mine"
