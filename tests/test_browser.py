"""The inspection of pages finds each kind of fault that it looks for."""

from tests.browser import faults_of


def test_a_faulty_page_is_found_out(tmp_path):
    page = tmp_path / "page.html"
    page.write_text(
        '<!DOCTYPE html><p style="width: 500px">wide</p><a href="#none">link</a><img src="data:,">'
        '<svg><image id="lost" href="data:image/png;base64,AAAA"/></svg><script>undefinedName</script>'
    )
    found = "\n".join(faults_of(page))
    for fault in "390 px: the page overflows", "390 px: cropped", "dead link", "broken image:", "image lost":
        assert fault in found
    assert "undefinedName" in found and "1280 px: cropped" not in found
