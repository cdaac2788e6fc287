import pytest

import railax
from railax._formats.encodings import decode


def saved(names, encoding):
    return f"Station,km\n{names},1\n".encode(encoding)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        *((name, "cp1252") for name in ("Zürich HB", "Genève, Liège, Besançon", "Køge, Næstved")),
        *((name, "cp1252") for name in ("A Coruña, Málaga", "São Bento", "Västerås", "07 04½ †")),
        ("Nîmes – Châlons, Angoulême, Évry", "cp1252"),
        ("Kolín", "cp1250"),
        ("Москва Пассажирская, Тверь", "cp1251"),
        ("Αθήνα, Λάρισα", "cp1253"),
        ("さいたま新都心", "cp932"),
    ],
)
def test_a_recognisable_code_page_is_guessed_with_a_warning(names, encoding):
    with pytest.warns(railax.RailaxWarning, match="line 2 is not UTF-8"):
        assert names in decode(saved(names, encoding))


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        *((name, "cp1250") for name in ("Břeclav", "Plzeň", "Łódź", "Poznań", "Győr", "Bacău")),
        *((name, "cp1250") for name in ("Kočevje", "Děčín", "Dęblin", "Słupsk", "Paraćin")),
        ("Košice, Žilina", "iso8859-2"),
        ("Eskişehir", "cp1254"),
        ("Rīga", "cp1257"),
        ("Zürich, Köln", "cp850"),
        ("Genève, Zürich", "mac-roman"),
        ("Москва", "koi8-r"),
        ("北京南", "gbk"),
        ("東京", "cp932"),
        ("서울역", "cp949"),
    ],
)
def test_an_ambiguous_code_page_is_refused_with_the_candidates(names, encoding):
    with pytest.raises(railax.ScenarioError, match=f"line 2 .*--encoding: .*{encoding} for"):
        decode(saved(names, encoding))
    assert names in decode(saved(names, encoding), encoding)


@pytest.mark.parametrize("told", ["cp1250", "utf-16", "utf-16-be", "utf-32", "shift_jis", "utf-8"])
@pytest.mark.parametrize("own", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("names", ["Alder", "Plzeň"])
def test_a_file_that_shows_its_encoding_keeps_it(names, own, told):
    assert decode(saved(names, own), told) == f"Station,km\n{names},1\n"


@pytest.mark.parametrize("encoding", ["utf-16-le", "iso2022_jp"])
def test_a_given_encoding_is_used_for_bytes_that_pass_for_utf_8(encoding):
    assert decode("あい,うえ".encode(encoding), encoding) == "あい,うえ"


@pytest.mark.parametrize("told", ["cp9999", "hex", "undefined", "a\0", ""])
def test_an_unknown_encoding_is_refused(told):
    with pytest.raises(railax.ScenarioError, match="no text encoding"):
        decode(b"plain", told)
