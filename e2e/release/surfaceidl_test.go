package release

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	idlComment    = regexp.MustCompile(`//.*`)
	idlFilePrefix = regexp.MustCompile(`\w+\.`)
	idlTypedef    = regexp.MustCompile(`(?m)^typedef (\S+) (\w+)`)
	idlDefinition = regexp.MustCompile(`(?:struct|union|enum) (\w+) {([^}]*)}`)
	idlField      = regexp.MustCompile(`(\d+): (?:optional |required )?([^=\n]*[\w>]) (\w+)`)
	idlEnumValue  = regexp.MustCompile(`([A-Z][A-Z_0-9]*) = (\d+)`)
)

// idlFacts has the number and type of every field, stored or sent. It covers those that no recording has set.
// A definition may move to another file.
func idlFacts(t *testing.T) (facts []string) {
	must(t, filepath.WalkDir("../../internal/wire", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".thrift") {
			return err
		}
		text := idlFilePrefix.ReplaceAllString(idlComment.ReplaceAllString(string(readFile(t, path)), ""), "")
		for _, typedef := range idlTypedef.FindAllStringSubmatch(text, -1) {
			facts = append(facts, fmt.Sprintf("idl %s is %s", typedef[2], typedef[1]))
		}
		for _, definition := range idlDefinition.FindAllStringSubmatch(text, -1) {
			for _, field := range idlField.FindAllStringSubmatch(definition[2], -1) {
				facts = append(facts, fmt.Sprintf("idl %s.%s = %s, a %s", definition[1], field[3], field[1], field[2]))
			}
			for _, value := range idlEnumValue.FindAllStringSubmatch(definition[2], -1) {
				facts = append(facts, fmt.Sprintf("idl %s.%s = %s", definition[1], value[1], value[2]))
			}
		}
		return nil
	}))
	return facts
}
