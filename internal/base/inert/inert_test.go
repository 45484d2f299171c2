package inert

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzInert(f *testing.F) {
	for _, text := range []string{"plain é", "a\nb\tc", "\x1b[2J", "\u009b2J\x7f", "\xff\xfe", "\u202egpj", `"quoted"`, " ", "\U000e0001", "\ufffd"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var encoded bytes.Buffer
		var decoded string
		_ = json.NewEncoder(JSON(&encoded)).Encode(text)
		if err := json.Unmarshal(encoded.Bytes(), &decoded); err != nil || utf8.ValidString(text) && decoded != text {
			t.Errorf("%q came back from JSON as %q, %v", text, decoded, err)
		}
		for _, shown := range []string{Name(text), Line(text), strings.TrimSuffix(encoded.String(), "\n")} {
			if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(r rune) bool { return !strconv.IsPrint(r) }) {
				t.Errorf("%q is shown as %q", text, shown)
			}
		}
		back := Name(text)
		if strings.HasPrefix(back, `"`) {
			back, _ = strconv.Unquote(back)
		}
		if back != text {
			t.Errorf("%q reads back as %q", text, back)
		}
	})
}

func TestPlainNamesStayPlain(t *testing.T) {
	if name := `/my files/Zürich \ 東京's`; Name(name) != name {
		t.Errorf("it became %s", Name(name))
	}
}
