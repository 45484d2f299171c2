package release

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"globalfs/internal/testing/testcluster"
)

var (
	helpCommand  = regexp.MustCompile(`(?m)^  (\S+) `)
	helpFlag     = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--\S+)(?: (\S+))?  +(.*)$`)
	helpDefault  = regexp.MustCompile(`\(default (.*)\)$`)
	usageOptions = regexp.MustCompile(` (\[[^]]*]\.*|--\S+ \S+)`)
)

// commandFacts reads the help of a command, and of all below it.
func commandFacts(t *testing.T, command []string) (facts []string) {
	help := testcluster.MustRun(t, slices.Concat(command, []string{"--help"})...)
	section := func(title string) string {
		_, after, _ := strings.Cut(help, "\n"+title+":\n")
		text, _, _ := strings.Cut(after, "\n\n")
		return text
	}
	name := strings.Join(append([]string{"globalfs"}, command...), " ")
	var required []string
	for _, match := range helpFlag.FindAllStringSubmatch(section("Flags")+"\n"+section("Global Flags"), -1) {
		short, flag, value, usage := match[1], match[2], match[3], match[4]
		fact := strings.TrimSpace(fmt.Sprintf("flag %s %s %s", name, flag, value))
		if standard := helpDefault.FindStringSubmatch(usage); standard != nil {
			fact += ", by default " + standard[1]
		}
		facts = append(facts, fact)
		if short != "" {
			facts = append(facts, fmt.Sprintf("flag %s %s is %s", name, short, flag))
		}
		if strings.HasSuffix(usage, "(required)") {
			required = append(required, flag)
		}
	}
	// One line has all that a call needs, as a further argument or required flag would break scripts too.
	usage, _, _ := strings.Cut(strings.TrimSpace(section("Usage")), "\n")
	facts = append(facts, strings.Join(append([]string{"command", usageOptions.ReplaceAllString(usage, "")}, required...), " "))
	for _, match := range helpCommand.FindAllStringSubmatch(section("Available Commands"), -1) {
		facts = append(facts, commandFacts(t, slices.Concat(command, match[1:]))...)
	}
	return facts
}
