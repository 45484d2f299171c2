package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"globalfs/partition"
)

const sample = `name: sample
credentials: my keys
regions:
  - name: west
    nodes:
      - name: west-a
        address: 127.0.0.1:7101
        address_from: {east: "127.0.0.1:7901"}
        dir: /srv/disk é
      - name: west-b
        address: 127.0.0.1:7102
        listen: ":7102"
        roles: [blocks]
  - name: east
    nodes:
      - name: east-a
        address: 127.0.0.1:7201
        datacenter: one
        capacity: 2 TB
slow: 500ms
mounts: {memory_cache: 1GiB, disk_cache: 1 GB}
zookeeper:
  servers: [one.example.com:2181, two.example.com:2181]
`

func loadText(t *testing.T, dir, text string) (*Cluster, error) {
	t.Helper()
	path := filepath.Join(dir, "cluster.yaml")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func mustLoad(t *testing.T, dir, text string) *Cluster {
	t.Helper()
	c, err := loadText(t, dir, text)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func sampleCluster(dir string) *Cluster {
	return &Cluster{Name: "sample", Credentials: dir + "/my keys", Copies: 3, Storage: StorageSync, Slow: 500 * time.Millisecond, Mounts: Mounts{1 << 30, 1e9},
		ZooKeeper: &ZooKeeper{[]string{"one.example.com:2181", "two.example.com:2181"}, "/globalfs", 10 * time.Second}, Regions: []Region{
			{ID: 1, Name: "west", Nodes: []Node{
				{ID: 1001, Name: "west-a", Region: 1, Datacenter: "west-a", Address: "127.0.0.1:7101", Dir: "/srv/disk é",
					AddressFrom: map[partition.ID]string{2: "127.0.0.1:7901"}, Metadata: true, Blocks: true},
				{ID: 1002, Name: "west-b", Region: 1, Datacenter: "west-b", Address: "127.0.0.1:7102", Listen: ":7102",
					Dir: dir + "/data/west-b", Blocks: true},
			}},
			{ID: 2, Name: "east", Nodes: []Node{
				{ID: 2001, Name: "east-a", Region: 2, Datacenter: "one", Address: "127.0.0.1:7201",
					Dir: dir + "/data/east-a", Capacity: 2e12, Metadata: true, Blocks: true},
			}},
		}}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(sample)
		return text
	}
	for name, text := range map[string]string{
		"clean":              sample,
		"byte-order mark":    "\ufeff" + sample,
		"UTF-16":             utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 big-endian":  utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked":    utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"CRLF":               strings.ReplaceAll(sample, "\n", "\r\n"),
		"trailing blanks":    strings.ReplaceAll(sample, "\n", " \t\n\t\n"),
		"comments":           strings.ReplaceAll(sample, "\n", " # why\n"),
		"Latin-1 comment":    "# Z\xfcrich\n" + sample,
		"no-break spaces":    strings.ReplaceAll(sample, "  ", "\u00a0 "),
		"document markers":   "---\n" + sample + "---\n",
		"other units":        strings.NewReplacer("500ms", "0.5 S", "1GiB", "1024 mib", "1 GB", "'1000000000'", "2 TB", "2T").Replace(sample),
		"servers in a row":   strings.NewReplacer("[one", "one", "2181]", "2181").Replace(sample),
		"no end of the line": strings.TrimSpace(sample),
	} {
		dir := t.TempDir()
		if got, err := loadText(t, dir, text); err != nil || !reflect.DeepEqual(got, sampleCluster(dir)) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{sample, "# nothing\n", ":1: the file is empty"},
		{sample, "just words", ":1: expected the cluster"},
		{sample, "name: x\n", ":1: the cluster has no list of regions"},
		{sample, strings.Repeat("#", maxFileBytes+1), ":1: the file is over the limit"},
		{sample, sample + "---\n" + sample, ":24: a second YAML document"},
		{"name: sample", "new: key\nversion: 2", `:2: the file has version "2"`},
		{"name: sample\n", "", ":1: the cluster has no name"},
		{"name: sample", "name: sample\nname: again", ":2: the key name is already given on line 1"},
		{"name: sample", "name: sample\ncopies: 0", `:2: copies is "0"`},
		{"name: sample", "name: sample\nstorage: tape", `:2: "tape" is not a storage mode`},
		{"my keys", "cl\xe9s", ":2: the value of credentials is not valid Unicode"},
		{"name: sample", "name: sample\npeer_proxies: [{from: mars, to: venus, address: \"proxy.example.com:1\"}]", `:2: the cluster has no region "mars"`},
		{"my keys", "~/keys", ":2: credentials starts with ~"},
		{"my keys", "", ":2: credentials needs a single value"},
		{"  - name: east", "\t- name: east", ":14: this line is indented with a tab"},
		{sample, "```yaml\n" + sample + "```\n", ":1: this line is a Markdown fence"},
		{"my keys", "“my keys”", ":2: the value of credentials is in typographic quotes"},
		{"my keys", "my: keys", ":2: not valid YAML"},
		{"name: east\n", "name: global\n", `:14: "global" names the partition`},
		{"name: east\n", "name: west\n", ":14: the region name west is already used on line 4"},
		{"name: east\n", "name: east\n    id: 1\n", ":15: the region id 1 is already used on line 4"},
		{"east-a", "../East", `:16: "../East" is not a valid name`},
		{"east-a", "west-a", ":16: the node name west-a is already used on line 6"},
		{":7201", ":07101", ":17: the address 127.0.0.1:7101 is already used on line 7"},
		{":7201", "", `:17: "127.0.0.1" is not an address`},
		{"127.0.0.1:7201", "0.0.0.0:7201", ":17: others cannot dial"},
		{"{east:", "{north:", `:8: unknown key "north" in address_from`},
		{"datacenter: one", "datacentre: one", `:18: unknown key "datacentre" in a node`},
		{"datacenter: one", "id: 1002", ":18: the node id 1002 is already used on line 10"},
		{"datacenter: one", "dir: data/west-b", ":18: the directory"},
		{"datacenter: one", "roles: blocks", ":14: no node of east holds metadata"},
		{"datacenter: one", "roles: [metadata]", ":14: no node of east holds blocks"},
		{"2 TB", "1,5 TB", `:19: capacity is "1,5 TB"`},
		{"2 TB", "2", ":19: capacity is only 2 B"},
		{"2 TB", "99 EiB", `:19: capacity is "99 EiB"`},
		{"500ms", "500", `:20: slow is "500"`},
		{"500ms", "1 5s", `:20: slow is "1 5s"`},
		{"500ms", "-1s", `:20: slow is "-1s"`},
		{"disk_cache", "disk-cache", `:21: unknown key "disk-cache" in mounts`},
		{"two.example.com:2181", "One.example.com:2181", ":23: the address one.example.com:2181 is already used"},
		{"two.example.com:2181", "two", `:23: "two" is not an address`},
		{"two.example.com:2181", "[two]", ":23: servers needs a single value"},
		{"  servers:", "  path: a/../b\n  servers:", `:23: "a/../b" is not a path`},
		{"  servers: [one.example.com:2181, two.example.com:2181]", "  path: /a", ":23: zookeeper has no list of servers"},
		{"slow: 500ms", "seeds: a:1", ":20: the nodes under regions are the seeds"},
		{"datacenter: one", "roles: [coffee]", `:18: "coffee" is not a role`},
	} {
		_, err := loadText(t, t.TempDir(), strings.Replace(sample, c.old, c.new, 1))
		if err == nil || !strings.Contains(err.Error(), "cluster.yaml"+c.want) ||
			!strings.Contains(err.Error(), "; ") || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want one line with %q and a cure", err, c.want)
		}
	}
}

func TestSavedFileMovesAndReordersFreely(t *testing.T) {
	here, there := t.TempDir(), t.TempDir()
	reordered := sampleCluster(here)
	slices.Reverse(reordered.Regions[0].Nodes)
	slices.Reverse(reordered.Regions)
	if err := Save(here+"/cluster.yaml", reordered); err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(here + "/cluster.yaml")
	if err != nil {
		t.Fatal(err)
	}
	got, want := mustLoad(t, there, string(text)), sampleCluster(there)
	if !slices.Equal(got.Layout(), want.Layout()) {
		t.Errorf("the layout changed to %q", got.Layout())
	}
	if slices.Reverse(got.Regions); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestGrowthKeepsIDs(t *testing.T) {
	grown := strings.NewReplacer("  - name: east\n", "      - {name: west-c, address: 'localhost:7103'}\n  - name: east\n",
		"slow:", "  - {name: north, nodes: [{name: north-a, address: 'localhost:7301'}]}\nslow:").Replace(sample)
	after := mustLoad(t, t.TempDir(), grown).Layout()
	for _, fact := range sampleCluster("/").Layout() {
		if !slices.Contains(after, fact) {
			t.Errorf("no longer true: %s", fact)
		}
	}
}

func TestExamplesHaveNoWeakness(t *testing.T) {
	for name, regions := range map[string]int{"one-region": 1, "three-regions": 3, "nine-regions": 9} {
		c, err := Load("../../../configs/" + name + ".yaml")
		if err != nil {
			t.Fatal(err)
		}
		if len(c.Regions) != regions || len(c.Weaknesses()) > 0 {
			t.Errorf("%s has %d regions, and the weaknesses %q", name, len(c.Regions), c.Weaknesses())
		}
	}
}

func TestWeaknessesNameTheirLine(t *testing.T) {
	dir := t.TempDir()
	mustLoad(t, dir, strings.ReplaceAll(sample, "127.0.0.1", "host.example.com")+"storage: async\n")
	_, weaknesses, err := LoadLayout(dir + "/cluster.yaml")
	for _, want := range []string{
		":24: storage is async", ":4: west stops if it loses the datacenter west-a", ":14: east stops", ":14: with two regions",
		":16: west-a and east-a fail together",
	} {
		if got := strings.Join(weaknesses, "\n"); !strings.Contains(got, "cluster.yaml"+want) {
			t.Errorf("%q is missing from %q, %v", want, got, err)
		}
	}
	c, _ := Load("../../../configs/one-region.yaml")
	if c.Copies = 4; len(c.Weaknesses()) != 1 || !strings.Contains(c.Weaknesses()[0], "keeps 3 copies, not 4") {
		t.Errorf("with four copies, the weaknesses are %q", c.Weaknesses())
	}
}

func TestAFileMayOnlySayHowToFindTheNodes(t *testing.T) {
	dir := t.TempDir()
	c := mustLoad(t, dir, "name: sample\nseeds:\n  - a:1\n  - '[::1]:2'\n")
	if c.ListsNodes() || !slices.Equal(c.Seeds, []string{"a:1", "[::1]:2"}) || c.Slow != time.Second {
		t.Errorf("got %+v", c)
	}
	if _, _, err := LoadLayout("../../../configs/client.yaml"); err == nil || !strings.Contains(err.Error(), "only says how to find") {
		t.Errorf("as a layout, it gives %v", err)
	}
}
