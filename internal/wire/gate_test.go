package wire_test

import (
	"bytes"
	"errors"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"globalfs/internal/cluster/format"
	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
)

func TestALaterFieldDoesNotPassTheGate(t *testing.T) {
	batch := &metawire.Batch{Client: 7, Cramped: true}
	entry := &metawire.LogEntry{Action: &metawire.Action{Batch: batch}}
	plain, _ := wire.Marshal(entry)
	if gated, err := wire.AppendAs(format.First, nil, entry); err != nil || !bytes.Equal(gated, plain) {
		t.Errorf("an entry of the first version gave %x and %v, want %x", gated, err, plain)
	}
	batch.Format = 2
	_, err := wire.AppendAs(format.First, nil, entry)
	if later, ok := errors.AsType[*wire.LaterFieldError](err); !ok || *later != (wire.LaterFieldError{Field: "format", Since: 2}) {
		t.Errorf("version 1 gave %v", err)
	}
	if _, err := wire.AppendAs(2, nil, entry); err != nil {
		t.Errorf("version 2 gave %v", err)
	}
}

func TestAnUnknownFieldIsSkippedOnlyInWhatIsSent(t *testing.T) {
	data, _ := wire.Marshal(&metawire.Abort{Move: 1})
	if err := wire.Unmarshal(data, &metawire.Empty{}); err != nil {
		t.Error(err)
	}
	if err := wire.UnmarshalStored(data, &metawire.Empty{}); !errors.Is(err, wire.ErrUnknownField) {
		t.Errorf("got %v", err)
	}
}

var (
	comment     = regexp.MustCompile(`//.*`)
	declaration = regexp.MustCompile(`(struct|union|enum) (\w+) \{([^}]*)\}`)
	field       = regexp.MustCompile(`(\d+): (optional |required )?(\S+) \w+.*`)
	enumerator  = regexp.MustCompile(`\w+ = (\d+)`)
	idlPrefix   = regexp.MustCompile(`meta\w+\.`)
)

// firstVersionOf lists an IDL file's declarations without what later versions have added, which it checks.
func firstVersionOf(t *testing.T, file string) (lines []string) {
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, declared := range declaration.FindAllStringSubmatch(comment.ReplaceAllString(string(text), ""), -1) {
		kind, name, member := declared[1], declared[2], field
		if kind == "enum" {
			member = enumerator
		}
		var first []string
		for _, match := range member.FindAllStringSubmatch(declared[3], -1) {
			switch id, _ := strconv.Atoi(match[1]); {
			case id < 100:
				first = append(first, strings.TrimSpace(idlPrefix.ReplaceAllString(match[0], "")))
			case id < 200 || format.Version(id/100) > format.Newest:
				t.Errorf("%s has %q, which is of no format version", name, match[0])
			case kind == "struct" && match[2] != "optional ":
				t.Errorf("%s has %q, which must be optional, or it is written in every version", name, match[0])
			}
		}
		lines = append(lines, kind+" "+name+" {"+strings.Join(first, ", ")+"}")
	}
	return lines
}

func TestTheFirstFormatStaysAsItIs(t *testing.T) {
	var now []string
	for _, file := range []string{"metastored.thrift", "metalogged.thrift", "metacheckpoint.thrift", "rosterwire.thrift"} {
		now = append(now, firstVersionOf(t, file)...)
	}
	released, err := os.ReadFile("testdata/version1.txt")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(released)) {
		if line = strings.TrimSpace(line); !slices.Contains(now, line) {
			t.Errorf("this has changed; what is new takes an id from %d on:\n%s", 100*format.Newest, line)
		}
	}
}
