import gzip

import numpy as np
import pytest

from starwatch.graph_files import read_graph
from starwatch_drivers.errors import InputError

TRANSLATION_ROWS = "1 0 0 9 9 9 1 0 9 9 9 1 9 9 9"  # with these, the whole matrix is not positive definite


def edge(a=0, b=1, q="0 0 0.8 0.6", block="400 0 0 400 0 400"):
    return f"EDGE_SE3:QUAT {a} {b} 1 2 3 {q} {TRANSLATION_ROWS} {block}\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "graph.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_graph(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "a,b,w,x,y,z,sigma_deg\nu,v,0.6,0,0,0.8,0.5\n",
        "u,v,0.6,0,0,0.8,0.5",
        "Survey of the hall\n\n A ; B ; W ; X ; Y ; Z ; Sigma (deg)\r\nu;v;0,6;0;0;0,8;0,5\r\n;;;;;;\r\n",
        "# a b w x y z sigma_deg\n# p q 1 0 0 0 1\nu  v 6e-1 0 0 .8 0.5\n",
        'sigma_deg\tqx\tqy\tqz\tqw\tto\tfrom\n0.5\t0\t0\t0.8\t0.6\t"v"\t"u"\n',
        "a,b,w,x,y,z,sigma_deg\nu,v,0.6,0,0,0.8,0.5\n".encode("utf-16"),
        gzip.compress(b"u,v,0.6,0,0,0.8,0.5,,\n", mtime=0),
    ],
    ids=["plain", "bare", "spreadsheet", "comments", "reordered", "utf-16", "gzip"],
)
def test_tables_as_people_save_them(read, content):
    graph = read(content)
    assert (graph.a, graph.b, graph.q.tolist(), graph.sigma_deg.tolist()) == (
        ["u"],
        ["v"],
        [[0.6, 0, 0, 0.8]],
        [0.5],
    )
    assert graph.warnings == ()


def test_ids_stay_text(read):
    graph = read('#1,#2,1,0,0,0\n007,"hall, east",1,0,0,0\ne\u0301,\xe92,1,0,0,0\n')
    assert (graph.a, graph.b, graph.sigma_deg) == (["#1", "007", "\xe9"], ["#2", "hall, east", "\xe92"], None)


def test_what_is_ignored_or_made_up_for_is_said(read):
    graph = read("a,b,w,x,y,z,sigma_deg,weight\n1,2,1,0,0,0,1,5\n2,3,1,0,0,0,,5\n3,4,1,0,0,0,3,5\n")
    assert graph.sigma_deg.tolist() == [1, 2, 3]
    assert '"weight"' in graph.warnings[0]
    assert "line 3" in graph.warnings[1]


def test_a_g2o_sigma_comes_from_the_rotation_block_alone(read):
    graph = read(edge(10**30, 7, block="400 10 20 300 30 100"))
    covariance = np.linalg.inv([[400, 10, 20], [10, 300, 30], [20, 30, 100]])
    assert graph.sigma_deg == pytest.approx([np.degrees(2 * np.sqrt(np.trace(covariance)))])
    assert (graph.a, graph.q.tolist(), graph.warnings) == ([str(10**30)], [[0.6, 0, 0, 0.8]], ())


def test_g2o_with_more_than_rotations(read):
    text = "# a map\nPARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\nVERTEX_SE3:QUAT 9 0 0 0 0 0 0 1\nFIX 0\n"
    graph = read(text + edge(q="0 0 0,8 0,6", block="3 9 9 3 9 3"))
    assert (graph.line.tolist(), graph.q.tolist()) == ([5], [[0.6, 0, 0, 0.8]])
    assert graph.sigma_deg == pytest.approx([np.degrees(2)])
    for warning, words in zip(graph.warnings, ["PARAMS_SE3OFFSET", '"9"', "line 5"], strict=True):
        assert words in warning


def test_unweighted_never_looks_at_the_matrix(read):
    assert read(edge(block="0 0 0 nan 0 x"), weighted=False).sigma_deg is None


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2,1,0,0,0\n2,3,0,0,0,0\n", "line 2: the quaternion has length 0"),
        ("1,2,1,0,0,0\n\n2,3,1,1,0,0\n", "line 3: the quaternion has length 1.414"),
        ("1,2,nan,0,0,0\n", "line 1: the quaternion has length nan"),
        ("a,b,w,x,y,z\n4,4,1,0,0,0\n", 'line 2: it links "4" to itself'),
        ("1,2,1,0,0,0,-0.1\n", "line 1: sigma_deg is -0.1"),
        ("1,2,1,0,0,0,0\n", "line 1: sigma_deg is 0"),
        ("1,2,1,0,0,0\n2,3,1,0,0\n", "line 2: it has 5 cells"),
        ("1,2,1,0,0\n2,3,1,0,0,0\n", "line 1: this is neither"),
        ("1,2,one,0,0,0\n2,3,1,0,0,0\n", "line 1: this is neither"),
        ("1,2,1,0,0,0\n2,3,1,0,\x1b[2J,0\n", r'line 2: "\\x1b\[2J" stands'),
        ("1,2,1,0,0,0\n,3,1,0,0,0\n", "line 2: an id is empty"),
        ("a,b,q1,q2,q3,q4\n1,2,1,0,0,0\n", "line 1: this is neither"),
        ("a,b,w,x,y,z,qx\n", "line 1: two columns"),
        ("VERTEX_SE2 0 0 0 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n", "line 1: .* 2D graph"),
        (edge() + "EDGE3 0 1 0 0 0 0 0 0\n", "line 2: EDGE3"),
        (edge() + edge()[:50], "line 2: .* cut short"),
        (edge() + edge()[:11], "line 2: .* not a g2o tag"),
        (edge() + edge(1, 1), "line 2: it links"),
        (edge() + edge(q="0 0 0 0"), "line 2: the quaternion"),
        (edge() + edge(block="-1 0 0 1 0 1"), "line 2: .*--unweighted"),
        ("VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\n", "no links"),
        ("", "no links"),
    ],
)
def test_bad_files_name_the_line(read, content, words):
    with pytest.raises(InputError, match=f"graph.txt: .*{words}"):
        read(content)


@pytest.mark.parametrize("row", [edge(), "a,b,1,0,0,0,0.1\n"], ids=["g2o", "table"])
@pytest.mark.parametrize("indent", ["", " "], ids=["counting", "parsing"])
def test_the_limit_on_links(read, indent, row):
    assert len(read((indent + row) * 2, max_links=2).a) == 2
    with pytest.raises(InputError, match=r"line 3: .*limit"):
        read((indent + row) * 3, max_links=2)
