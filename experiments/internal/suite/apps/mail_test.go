package apps

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func fetched(uid int, m item) string {
	text := strings.ReplaceAll(string(m.data), "\n", "\r\n")
	return fmt.Sprintf("* %d FETCH (UID %d BODY[] {%d}\r\n%s)\r\n", uid, uid, len(text), text)
}

func TestParseSession(t *testing.T) {
	const opening, closing = "* PREAUTH Logged in\r\nopen OK done\r\n", "fetch OK done\r\n* BYE\r\nend OK done\r\n"
	one, two := message("one"), item{"two", []byte("Subject: two\n\nfetch OK is only text here\n")}
	both := opening + fetched(4, one) + fetched(7, two)
	for above, want := range map[int][]item{0: {one, two}, 4: {two}, 7: nil} {
		if found, highest, err := parseSession(both+closing, above); !reflect.DeepEqual(found, want) || highest != 7 || err != nil {
			t.Errorf("above %d: %d messages up to %d, %v", above, len(found), highest, err)
		}
	}
	for name, session := range map[string]string{
		"silent":       "",
		"not opened":   "open NO internal error\r\n" + closing,
		"refused":      both + "fetch NO internal error\r\n",
		"disconnected": both + "* BYE FETCH failed\r\n",
		"unfinished":   both,
		"cut short":    both[:len(both)-9],
	} {
		if _, highest, err := parseSession(session, 1); err == nil || highest != 1 {
			t.Errorf("%s: up to %d, %v", name, highest, err)
		}
	}
}

func TestReadersCountAMessageOnceAndCheckIt(t *testing.T) {
	seen := map[string]bool{"old": true}
	if count, err := countNew([]item{message("old"), message("new"), message("new")}, seen); count != 1 || err != nil {
		t.Errorf("%d, %v", count, err)
	}
	for _, m := range []item{{}, {"a", message("a").data[:500]}, {"a", message("b").data}} {
		if _, err := countNew([]item{m}, seen); !errors.Is(err, errWrongBytes) {
			t.Errorf("%q of %d bytes: %v", m.name, len(m.data), err)
		}
	}
}
