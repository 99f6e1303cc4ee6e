import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttp_edge.signs.ntcip.objects import BLANK, Memory, MessageId, MultiError, message_crc
from ttp_edge.signs.ntcip.simulator.agent import answer
from ttp_edge.signs.ntcip.simulator.controller import Controller
from ttp_edge.signs.ntcip.simulator.markup import MarkupError, pages


@pytest.mark.parametrize(
    ("multi", "beacon", "pixel_service", "crc"),
    [
        (b"[jp3]TEST [fl]Flashing[/fl]", 0, 0, 0x95F9),
        (b"[pt30o0][pb][cf][jp3][jl3][fo220,B62F]TEST", 0, 0, 0x1D0F),
        (b"TEST", 0, 0, 0x6D50),
        (b"TEST", 1, 0, 0xB549),
        (b"TEST", 0, 1, 0xE441),
        (b"TIME TO[nl]I-94[nl]12 MIN", 0, 0, 0x249F),
        (b"", 0, 0, 0x470F),
        (b"1234567", ord("8"), ord("9"), 0x6E90),
    ],
)
def test_the_crc_matches_known_vectors(multi, beacon, pixel_service, crc):
    assert message_crc(multi, beacon, pixel_service) == crc


def test_activation_codes_match_known_vectors():
    assert (
        MessageId(Memory.VOLATILE, 5, 0x95F9).activation(267, 55, bytes([103, 8, 9, 10])).hex()
        == "010b3704000595f96708090a"
    )
    assert BLANK.activation(65535, 255).hex() == "ffffff070001000000000000"


@pytest.mark.parametrize(
    ("multi", "error", "position"),
    [
        ("ABCDEF", MultiError.TEXT_TOO_BIG, 5),
        ("A[nl]B[nl]C", MultiError.TEXT_TOO_BIG, 6),
        ("A[zz]", MultiError.UNSUPPORTED_TAG, 1),
        ("A]", MultiError.UNSUPPORTED_TAG, 1),
        ("[jl9]", MultiError.UNSUPPORTED_TAG_VALUE, 0),
        ("[np][np]", MultiError.TOO_MANY_PAGES, 4),
        ("[hc6A5F]", MultiError.CHARACTER_NOT_DEFINED, 0),
        ("[jl4]A[jl2]B", MultiError.TAG_CONFLICT, 6),
    ],
)
def test_bad_multi_is_found_with_its_place(multi, error, position):
    with pytest.raises(MarkupError) as failure:
        pages(multi, 2, 5, 2)
    assert (failure.value.code, failure.value.position) == (error, position)


@given(st.binary(max_size=60))
def test_the_simulator_ignores_nonsense(datagram):
    assert answer(Controller(3, 16, 0, 0), b"public", datagram, 0) is None
