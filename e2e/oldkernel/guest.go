package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

//go:embed init.sh
var initScript []byte

const qemu = "qemu-system-x86_64"

// A guest has a test binary and globalfs in its initial RAM disk. It sees the host's programs, Go and the
// sources through 9p, read-only, so a test may call there whatever it calls on the host.
type guest struct {
	options
	suite
	kernelDir, work string
	shares          []string // the host's directories that the guest mounts
}

func (g *guest) path(names ...string) string { return filepath.Join(g.work, filepath.Join(names...)) }

// assemble builds the binaries, and packs the RAM disk.
func (g *guest) assemble(ctx context.Context) error {
	module, err := output(ctx, "", "go", "list", "-m", "-f", "{{.Dir}}")
	if err != nil {
		return err
	}
	goroot, err := output(ctx, "", "go", "env", "GOROOT")
	if err != nil {
		return err
	}
	if err := os.CopyFS(g.path("root"), os.DirFS(filepath.Join(g.kernelDir, "root"))); err != nil {
		return err
	}
	// With the flags of packaging/build, the two share Go's cache.
	if _, err := output(ctx, module, "go", "build", "-trimpath", "-buildvcs=false", "-o", g.path("root", "globalfs"), "./cmd/globalfs"); err != nil {
		return err
	}
	dir, err := g.buildTests(ctx, module)
	if err != nil {
		return err
	}

	plan := []string{
		"export HOME=/root GLOBALFS_TEST_GUEST=1 GLOBALFS_TEST_BINARY=/globalfs",
		"export " + quote("GOROOT="+goroot, "PATH="+goroot+"/bin:/usr/sbin:/usr/bin"),
	}
	g.shares = []string{"/usr", "/etc", goroot, module}
	for i, shared := range g.shares {
		plan = append(plan, "share "+quote(shareTag(i), shared))
	}
	plan = append(plan, "suite "+quote(append([]string{dir, "/tests", "-test.v", "-test.run", g.pattern()}, g.args...)...))
	err = errors.Join(
		os.WriteFile(g.path("root", "init"), initScript, 0o755),
		os.WriteFile(g.path("root", "plan"), []byte(strings.Join(plan, "\n")+"\n"), 0o644),
	)
	if err != nil {
		return err
	}
	_, err = output(ctx, g.path("root"), "sh", "-ec", "chmod -R a+rX .; find . | ./busybox cpio -o -H newc >../initrd")
	return err
}

// buildTests returns the directory of the suite's package. The tag "guest" marks tests that may run only here.
func (g *guest) buildTests(ctx context.Context, module string) (dir string, err error) {
	tags, binary := "guest,"+g.tags, g.path("root", "tests")
	dir, err = output(ctx, module, "go", "list", "-tags", tags, "-f", "{{.Dir}}", g.pkg)
	if err != nil {
		return "", err
	}
	if _, err := output(ctx, module, "go", "test", "-c", "-trimpath", "-vet=off", "-tags", tags, "-o", binary, g.pkg); err != nil {
		return "", err
	}
	if !exists(binary) {
		return "", errors.New("it has no tests")
	}
	// Without this check, a test would drop out of the short set when it is renamed.
	for _, pattern := range g.tests {
		topLevel, _, _ := strings.Cut(pattern, "/")
		found, err := output(ctx, dir, binary, "-test.list", "(?:"+topLevel+")")
		if err != nil {
			return "", err
		}
		if found == "" {
			return "", fmt.Errorf("no test matches %q", pattern)
		}
	}
	return dir, nil
}

func shareTag(i int) string { return fmt.Sprint("share", i) }

// qemuValue escapes a value within one of QEMU's comma-separated options.
func qemuValue(value string) string { return strings.ReplaceAll(value, ",", ",,") }

func (g *guest) qemuArgs() []string {
	args := []string{
		"-nodefaults", "-no-reboot", "-display", "none", "-nic", "none",
		"-accel", "tcg", "-cpu", "max", "-m", "3072",
		// The guest's clock counts a nanosecond for each instruction, so a slow host trips no time limit in it.
		"-icount", "shift=0",
		"-kernel", filepath.Join(g.kernelDir, "vmlinuz"), "-initrd", g.path("initrd"),
		"-append", "console=ttyS0 loglevel=5 panic=-1 oops=panic mitigations=off no_timer_check tsc=reliable",
		"-serial", "file:" + g.path("console"), "-serial", "stdio",
	}
	for i, dir := range g.shares {
		share := fmt.Sprintf("local,path=%s,mount_tag=%s,readonly=on,security_model=none,multidevs=remap", qemuValue(dir), shareTag(i))
		args = append(args, "-virtfs", share)
	}
	return args
}

// boot runs the guest to its end, passes its output on, and returns its verdict.
func (g *guest) boot(ctx context.Context, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, g.timeout)
	defer cancel()
	command := exec.CommandContext(ctx, qemu, g.qemuArgs()...)
	command.Stderr = os.Stderr
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread() // Pdeathsig follows the thread that forked
	defer runtime.UnlockOSThread()
	printed, err := command.StdoutPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return fmt.Errorf("%w (Debian's package is qemu-system-x86)", err)
	}
	verdict := relay(out, printed, g.verbose)
	err = errors.Join(verdict, command.Wait(), ctx.Err())
	if err != nil || g.verbose {
		console, _ := os.ReadFile(g.path("console")) // there is none if QEMU refused its arguments
		fmt.Fprintf(out, "the guest's console:\n%s\n", console)
	}
	return err
}
