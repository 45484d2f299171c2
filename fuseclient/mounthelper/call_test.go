package mounthelper

import (
	"slices"
	"strings"
	"testing"
)

func isFlag(name string) bool { return name == "region" || name == "subdir" }

func TestOptionsBecomeFlags(t *testing.T) {
	for args, want := range map[string]string{
		"-o defaults,user=alice,lazytime,x-a=b,X-c,region=west": "--region=west",
		"-o ro,nosuid,sync -o rw,async,noexec":                  "--nosuid --noexec",
		"-o read-only,allow_other,dirsync":                      "--read-only --dirsync --allow-other",
		"-rnv -t fuse.globalfs":                                 "--read-only",
		"-o ro -w":                                              "",
		`-o x-note="a,b",subdir="/c,d",nodev`:                   "--nodev --subdir=/c,d",
		"-o soft,strictatime,user_id=0":                         "--soft --strictatime --user_id=0",
		"-o soft,region=west -s":                                "--region=west",
		"-o remount,user_id=0,max_read=1,blksize=4096,soft":     "--soft",
	} {
		call, err := Parse(append([]string{"file", "dir"}, strings.Fields(args)...))
		if got := strings.Join(call.Flags(isFlag)[2:], " "); err != nil || got != want {
			t.Errorf("%s gives %q, %v; want %q", args, got, err, want)
		}
	}
}

func TestWrongCallsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"file":            "use: mount",
		"file dir more":   "use: mount",
		"file dir -o":     "-o needs a value",
		"file dir -x":     "unknown flag -x",
		"file dir -N 123": "nsenter",
	} {
		_, err := Parse(strings.Fields(args))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", args, err, want)
		}
	}
}

func FuzzOptions(f *testing.F) {
	f.Add(`ro,x-a="b,c",subdir=/d,,"`)
	f.Fuzz(func(t *testing.T, list string) {
		if got, want := strings.Join(split(list), ","), strings.ReplaceAll(list, `"`, ""); got != want {
			t.Errorf("the options join to %q, want %q", got, want)
		}
		call, err := Parse([]string{"file", "dir", "-o", list})
		if err != nil || slices.Contains(call.Flags(isFlag), "--") {
			t.Errorf("it gives %q, %v", call.Flags(isFlag), err)
		}
	})
}
