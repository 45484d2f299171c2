package release

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/internal/cluster/config"
	"globalfs/internal/testing/testcluster"
)

func TestWhatAReleaseOfferedIsStillThere(t *testing.T) {
	eachRecording(t, func(t *testing.T, r recording) {
		for _, fact := range without(r.lines(t, surfaceFile), surface(t, r)) {
			t.Errorf("this has gone or changed: %s", fact)
		}
	})
}

// surface returns what programs and scripts can rely on, one fact to a line. An addition only adds lines.
func surface(t *testing.T, r recording) []string {
	return sortedSet(slices.Concat(apiFacts(t), commandFacts(t, nil), clusterFileFacts(t), idlFacts(t), outputFacts(r.open(t))))
}

// leaves visits the numbers, strings and booleans of a JSON text. A list's elements are named by index.
func leaves(t *testing.T, text string, visit func(key string, value any)) {
	t.Helper()
	var walk func(key string, value any)
	walk = func(key string, value any) {
		switch value := value.(type) {
		case nil:
		case map[string]any:
			for name, member := range value {
				walk(key+"."+name, member)
			}
		case []any:
			for i, element := range value {
				walk(fmt.Sprintf("%s[%d]", key, i), element)
			}
		default:
			visit(key, value)
		}
	}
	var root any
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	must(t, decoder.Decode(&root))
	walk("", root)
}

// fromRoster matches the fields of a cluster that no file sets.
var fromRoster = regexp.MustCompile(`\.(Version|LastRegion|Format|Stage|Awaited|Incarnation)$`)

// clusterFileFacts says what each key is taken to mean, and what holds without it.
func clusterFileFacts(t *testing.T) (facts []string) {
	dir, err := filepath.Abs("testdata/cluster-files")
	must(t, err)
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, entry := range entries {
		loaded, err := config.Load(filepath.Join(dir, entry.Name()))
		if err != nil {
			t.Error(err)
			continue
		}
		text, err := json.Marshal(loaded)
		must(t, err)
		leaves(t, strings.ReplaceAll(string(text), dir, "."), func(key string, value any) {
			if !fromRoster.MatchString(key) {
				facts = append(facts, fmt.Sprintf("cluster-file %s %s = %v", entry.Name(), key, value))
			}
		})
	}
	return facts
}

var (
	listIndex = regexp.MustCompile(`\[\d+]`)
	// These keys have the same values whenever a recording is opened, which pins their meaning.
	steadyKey = regexp.MustCompile(`^(info \.|cert list \..*\.(name|role|root|users|groups|serial|expires)$|` +
		`status \.(cluster|storage|durable|regions\[]\.(name|stage|nodes\[]\.(name|datacenter|roles\[]|stage))|` +
		`locks\[]\.(partition|path|kind|exclusive|first_byte|last_byte))$)`)
)

func jsonFacts(t *testing.T, command, text string) (facts []string) {
	t.Helper()
	leaves(t, text, func(key string, value any) {
		key = command + " " + listIndex.ReplaceAllString(key, "[]")
		facts = append(facts, fmt.Sprintf("json %s is a %s", key, strings.ToLower(strings.TrimPrefix(fmt.Sprintf("%T", value), "json."))))
		if steadyKey.MatchString(key) {
			facts = append(facts, fmt.Sprintf("json %s = %v", key, value))
		}
	})
	return facts
}

// outputFacts runs a cluster, and brings about what makes each list and each optional key appear.
func outputFacts(c *cluster) []string {
	t := c.t
	facts := jsonFacts(t, "status", c.run("status", "--json")) // while all is down, it has problems
	c.startAll()
	mountMetrics := c.freeAddress()
	m := c.mount(west, "--cache-dir", c.path("cache"), "--metrics", mountMetrics)
	defer m.Stop()
	defer holdLocks(t, m).Close()
	program := c.connect(client.Options{})
	defer program.Close()
	must(t, program.WriteFile(t.Context(), "us-west/changing/by-a-program", nil, 0o644))
	testcluster.Eventually(t, func() error {
		must(t, os.WriteFile(m.path("us-west/changing/held/file"), nil, 0o644))
		var r report
		text := c.run("status", "--json")
		must(t, json.Unmarshal([]byte(text), &r))
		if len(r.Delegations) == 0 || len(r.Locks) < 2 || r.Locks[0].Path == "" || r.Locks[1].Path == "" {
			return fmt.Errorf("status lacks a delegation or the locks:\n%s", text)
		}
		facts = append(facts, jsonFacts(t, "status", text)...)
		return nil
	})
	for _, name := range []string{displacedFile, "logged/by-hash", "logged/two-sites", "logged/one-copy", "logged/together"} {
		facts = append(facts, jsonFacts(t, "info", testcluster.MustRun(t, "info", "--json", m.path(name)))...)
	}
	return slices.Concat(facts,
		jsonFacts(t, "cert list", c.run("cert", "list", "--json")),
		jsonFacts(t, "stats", testcluster.MustRun(t, "stats", "--json", m.Dir)),
		jsonFacts(t, "bench", testcluster.MustRun(t, "bench", "--json", "--time", "10ms", m.path("us-west/changing"))),
		metricFacts(t, "node", c.metrics["us-west-a"]), metricFacts(t, "mount", mountMetrics))
}

const lockedFile = "us-west/changing/locked"

// holdLocks takes a lock of each kind, until the file is closed.
func holdLocks(t *testing.T, m mount) *os.File {
	t.Helper()
	file, err := os.OpenFile(m.path(lockedFile), os.O_CREATE|os.O_RDWR, 0o644)
	must(t, err)
	must(t, errors.Join(unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB),
		unix.FcntlFlock(file.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: 10, Len: 20})))
	return file
}

// metricFacts has the type of each metric, and each series with its labels.
func metricFacts(t *testing.T, server, address string) (facts []string) {
	t.Helper()
	response, err := http.Get("http://" + address + "/metrics")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	for _, match := range regexp.MustCompile(`(?m)^(?:# TYPE (globalfs_.*)|(globalfs_\S+) )`).FindAllStringSubmatch(string(text), -1) {
		facts = append(facts, fmt.Sprintf("metric %s %s", server, match[1]+match[2]))
	}
	return facts
}
