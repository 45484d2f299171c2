package whoami

import (
	"strings"
	"testing"
)

func TestDescriptionsAreBoundedAndReadBack(t *testing.T) {
	for _, d := range []Description{Describe("west", "my mount\n"), Describe("west", "")} {
		if got := Parse(d.String()); got != d {
			t.Errorf("%+v reads back as %+v", d, got)
		}
	}
	long := Description{Region: "west", Host: strings.Repeat("h ", 99), Mountpoint: strings.Repeat("/dir", 99) + "/end"}.String()
	if got := Parse(long); len(long) != 256 || !strings.HasSuffix(got.Mountpoint, "/end") || got.Region != "west" {
		t.Errorf("%d bytes read back as %+v", len(long), got)
	}
	if got := Parse("free text"); got != (Description{Program: "free text"}) {
		t.Errorf("free text reads as %+v", got)
	}
}
