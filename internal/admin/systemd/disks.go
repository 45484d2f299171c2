package systemd

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"globalfs/internal/cluster/config"
)

// GeneratorName is the name under which systemd finds the program among its generators.
const GeneratorName = "globalfs-generator"

const maxSymlinks = 40

// RequireDisks writes a drop-in for each node's service into a generator's directory. With it the service
// starts only once the file systems that hold its data are mounted, and stops before they are unmounted.
func RequireDisks(out string, cluster *config.Cluster) error {
	for _, name := range cluster.NodeNames() {
		node, err := cluster.NodeNamed(name)
		if err != nil {
			return err
		}
		dir := filepath.Join(out, "globalfs-node@"+name+".service.d")
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, "disk.conf"), []byte(dropIn(node.Dir)), 0o644); err != nil {
			return err
		}
	}
	return nil
}

var pathEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "%", "%%")

func dropIn(nodeDir string) string {
	text := "# Made by " + GeneratorName + " from the cluster file.\n[Unit]\n"
	// Each part may have a disk of its own. The setting also covers the directories above a path.
	for _, part := range []string{"meta", "blocks"} {
		for _, path := range followLinks(filepath.Join(nodeDir, part)) {
			text += `RequiresMountsFor="` + pathEscapes.Replace(path) + "\"\n"
		}
	}
	return text
}

// followLinks returns a path, and what it becomes at each symbolic link, which systemd does not follow.
// A link may lead into a file system that is not mounted yet.
func followLinks(path string) []string {
	paths := []string{path}
	for range maxSymlinks {
		next, found := replaceFirstLink(paths[len(paths)-1])
		if !found || slices.Contains(paths, next) {
			break
		}
		paths = append(paths, next)
	}
	return paths
}

func replaceFirstLink(path string) (replaced string, found bool) {
	parent, names := "/", strings.Split(path, "/")
	for i, name := range names {
		target, err := os.Readlink(filepath.Join(parent, name))
		if err != nil {
			parent = filepath.Join(parent, name)
			continue
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(parent, target)
		}
		return filepath.Join(target, filepath.Join(names[i+1:]...)), true
	}
	return "", false
}
