package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// releases names the Debian release that has each kernel.
var releases = map[string]string{"5.10": "bullseye", "6.1": "bookworm"}

// modules are loaded in this order, as far as a kernel has them. Debian's cloud kernels lack 9p.
var modules = []string{
	"virtio", "virtio_ring", "virtio_pci_legacy_dev", "virtio_pci_modern_dev", "virtio_pci",
	"netfs", "fscache", "9pnet", "9pnet_virtio", "9p", "fuse", "loop",
}

const debianKeys = "/usr/share/keyrings/debian-archive-keyring.gpg"

func knownKernels() string { return strings.Join(slices.Sorted(maps.Keys(releases)), " or ") }

// cachedKernel returns a directory with vmlinuz, and with root/, which holds busybox and the modules.
func cachedKernel(ctx context.Context, version, mirror string) (string, error) {
	release, known := releases[version]
	if !known {
		return "", fmt.Errorf("-kernel is %q, but must be %s", version, knownKernels())
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "globalfs", "oldkernel")
	dir := filepath.Join(cache, version)
	if exists(dir) {
		return dir, nil
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	work, err := os.MkdirTemp(cache, "partial-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(work)

	fmt.Fprintf(os.Stderr, "fetching Linux %s from Debian %s into %s\n", version, release, dir)
	unpacked, err := fetchPackages(ctx, work, mirror, release)
	if err != nil {
		return "", err
	}
	picked := filepath.Join(work, "picked")
	if err := pickFiles(unpacked, picked); err != nil {
		return "", err
	}
	err = os.Rename(picked, dir)
	if err != nil && !exists(dir) { // another run may have been first
		return "", err
	}
	return dir, nil
}

var kernelPackage = regexp.MustCompile(`Depends: (linux-image-\S+)`)

// fetchPackages unpacks the kernel and busybox. Its apt has a state of its own, so the machine's is untouched.
func fetchPackages(ctx context.Context, work, mirror, release string) (unpacked string, err error) {
	if mirror == "" {
		mirror, err = configuredMirror(ctx)
		if err != nil {
			return "", err
		}
	}
	sources := fmt.Sprintf("deb [arch=amd64 target=Packages signed-by=%s] %s %s main\n", debianKeys, mirror, release)
	err = errors.Join(
		os.WriteFile(filepath.Join(work, "sources.list"), []byte(sources), 0o644),
		os.MkdirAll(filepath.Join(work, "lists", "partial"), 0o755),
	)
	if err != nil {
		return "", err
	}
	apt := func(program string, args ...string) (string, error) {
		return output(ctx, work, program, append([]string{
			"-o", "Dir::Etc::SourceList=" + work + "/sources.list", "-o", "Dir::Etc::SourceParts=-",
			"-o", "Dir::State::Lists=" + work + "/lists", "-o", "Dir::State::status=/dev/null", "-o", "Dir::Cache=" + work,
		}, args...)...)
	}
	if _, err := apt("apt-get", "update", "--error-on=any"); err != nil {
		return "", err
	}
	depends, err := apt("apt-cache", "depends", "linux-image-amd64")
	if err != nil {
		return "", err
	}
	kernel := kernelPackage.FindStringSubmatch(depends)
	if kernel == nil {
		return "", fmt.Errorf("linux-image-amd64 of %s names no kernel:\n%s", release, depends)
	}
	if _, err := apt("apt-get", "download", kernel[1], "busybox-static"); err != nil {
		return "", err
	}
	unpacked = filepath.Join(work, "unpacked")
	_, err = output(ctx, work, "sh", "-ec", `for deb in *.deb; do dpkg-deb --extract "$deb" "$0"; done`, unpacked)
	return unpacked, err
}

func configuredMirror(ctx context.Context) (string, error) {
	targets := []string{"indextargets", "--format", "$(REPO_URI)"}
	labelled, err := output(ctx, "", "apt-get", append(targets, "Origin: Debian", "Label: Debian")...)
	if mirrors := strings.Fields(labelled); err == nil && len(mirrors) > 0 {
		return mirrors[0], nil
	}
	// Before its first update, apt knows only the addresses.
	all, err := output(ctx, "", "apt-get", append(targets, "--no-release-info")...)
	for mirror := range strings.FieldsSeq(all) {
		if strings.HasSuffix(mirror, "/debian/") {
			return mirror, nil
		}
	}
	return "", errors.Join(errors.New("apt knows no Debian archive; name one with -mirror"), err)
}

// pickFiles moves what the guest needs out of the packages. The modules' names sort in their order.
func pickFiles(unpacked, picked string) error {
	if err := os.MkdirAll(filepath.Join(picked, "root", "modules"), 0o755); err != nil {
		return err
	}
	return filepath.WalkDir(unpacked, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		name := entry.Name()
		module := slices.Index(modules, strings.TrimSuffix(name, ".ko"))
		switch {
		case strings.HasPrefix(name, "vmlinuz-"):
			return os.Rename(path, filepath.Join(picked, "vmlinuz"))
		case strings.HasSuffix(path, "/bin/busybox"):
			return os.Rename(path, filepath.Join(picked, "root", "busybox"))
		case strings.HasSuffix(name, ".ko") && module >= 0:
			return os.Rename(path, filepath.Join(picked, "root", "modules", fmt.Sprintf("%02d-%s", module, name)))
		}
		return nil
	})
}
