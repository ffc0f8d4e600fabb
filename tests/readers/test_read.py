import gzip
import json

import casadi as ca
import pytest

import mpec_casadi as mpec
from mpec_casadi._support import files

MODEL = """import casadi as ca, mpec_casadi as mpec  # naïve
x = ca.SX.sym("x")
"""


def dialect(name):
    """The point of the half-axes nearest to (2, 1), with x[0] ≤ 1.5."""
    x, p = (ca.MX if name == "macmpec" else ca.SX).sym("x", 2), ca.SX.sym("p")
    inputs, target = ([x], 2) if name == "macmpec" else ([x, p], p)
    f, g, G, H = (
        ca.Function("f", inputs, [e]).serialize() for e in ((x[0] - target) ** 2 + (x[1] - 1) ** 2, x[0], x[0], x[1])
    )
    data = {"w0": [1, 0], "lbw": -1e20, "ubw": [ca.inf] * 2, "g_fun": g, "lbg": -ca.inf, "ubg": 1.5}
    own = {"f_fun": f, "lbH": 0, "ubH": 1e20} if name == "macmpec" else {"augmented_objective_fun": f, "p0": [2]}
    return data | own | {"G_fun": G, "H_fun": H}


@pytest.mark.parametrize("name", ["macmpec", "nosbench"])
@pytest.mark.parametrize(
    ("file", "encode"),
    [
        ("m.json", str.encode),
        ("m.json.gz", lambda text: gzip.compress(text.encode())),
        ("zipped.json", lambda text: gzip.compress(text.encode())),
        ("M.JSON", lambda text: text.encode("utf-8-sig")),
        ("m.json", lambda text: text.encode("utf-16")),
    ],
)
def test_json_dialects(name, file, encode, tmp_path):
    (tmp_path / file).write_bytes(encode(json.dumps(dialect(name))))
    assert mpec.solve(mpec.read(tmp_path / file, trust=True)).x == pytest.approx([1.5, 0], abs=1e-9)


def test_json_needs_trust_before_anything_is_deserialised(tmp_path, monkeypatch):
    (tmp_path / "m.json").write_text(json.dumps(dialect("macmpec")))
    monkeypatch.setattr(ca.Function, "deserialize", lambda _: pytest.fail("deserialised without trust"))
    with pytest.raises(mpec.MpecError, match=r"can run code.*trust=True"):
        mpec.read(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.update(g_fun=""), None),
        (lambda d: d.pop("w0"), "needs the keys w0"),
        (lambda d: d.pop("lbg"), "lbg is missing"),
        (lambda d: d.update(w0=[1, 2, 3]), r"f_fun takes inputs of sizes \[2\]"),
        (lambda d: d.update(lbw=[0, 0, 0]), "lbw has 3 entries"),
        (lambda d: d.update(lbw=[0, None]), r"lbw\[1\] is NaN"),
        (lambda d: d.update(ubG=4), "ubG must be infinite"),
        (lambda d: d.update(G_fun=7), "G_fun must be the text"),
        (lambda d: d.update(G_fun="nonsense"), "cannot load G_fun"),
        (lambda d: d.update(G_fun=d["G_fun"][:300]), "cannot load G_fun"),
    ],
)
def test_changed_json(change, words, tmp_path):
    change(data := dialect("macmpec"))
    (tmp_path / "m.json").write_text(json.dumps(data))
    if words is None:
        assert mpec.solve(mpec.read(tmp_path / "m.json", trust=True)).x == pytest.approx([2, 0], abs=1e-9)
        return
    with pytest.raises(mpec.MpecError, match=words) as caught:
        mpec.read(tmp_path / "m.json", trust=True)
    assert "m.json" in str(caught.value)
    assert ".cpp" not in str(caught.value)


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("m.json", b'{"w0": [1,\n 2', "line 2: not valid JSON"),
        ("m.json", b"", "not valid JSON"),
        ("m.json", b"[1]", "not a MacMPEC or NOSBENCH problem"),
        ("m.json", b"[" * 100_000, "nests too deeply"),
        ("m.json", b'{"name": "caf\xe9"}', "line 1: the byte 0xe9 is not UTF-8"),
        ("m.json.gz", gzip.compress(b"{}" * 999)[:-9], "truncated or damaged gzip"),
        ("m.json.gz", gzip.compress(b" " * 2**22), "expands past the limit of 2 MiB"),
        ("m.txt", b"", "not a model file"),
        ("m.py", b"y = 1", "defines no model"),
        ("m.py", b"problem = 3", "gives a.* int"),
        ("m.py", b"\ndef build(:", "line 2: .*SyntaxError"),
        ("m.py", b"def build():\n    return 1 / 0", "line 2: .*ZeroDivisionError"),
        ("m.py", b"raise SystemExit(0)", "SystemExit"),
        ("m.py", (MODEL + "problem = mpec.Problem(x, x0=[1, 2])").encode(), "line 3: x0 has 2 entries"),
        ("missing.py", None, "No such file"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_wrong_files(file, content, words, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "SIZE_LIMIT", 2**21)
    if content is not None:
        (tmp_path / file).write_bytes(content)
    with pytest.raises(mpec.MpecError, match=words):
        mpec.read(tmp_path / file, trust=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line", ["def build(): return {}", "problem = {}", "model = {}"])
def test_python_files(line, encoding, tmp_path):
    source = MODEL + line.format("mpec.Problem(x, h=x - 4)") + "\nif __name__ == '__main__': 1 / 0\n"
    (tmp_path / "m.py").write_bytes(source.replace("\n", "\r\n").encode(encoding))
    assert mpec.solve(mpec.read(str(tmp_path / "m.py"))).x == pytest.approx([4])


def test_each_python_file_imports_its_own_neighbours(tmp_path):
    for value in (1, 2):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "model_data.py").write_text(f"START = {value}")
        (folder / "m.py").write_text(
            MODEL + "from model_data import START\nproblem = mpec.Problem(x, x0=START)", "utf-8"
        )
        assert mpec.read(folder / "m.py").x0 == [value]
