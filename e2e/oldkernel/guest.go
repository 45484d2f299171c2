package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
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

// A guest has the test binaries and globalfs in its initial RAM disk. It sees the host's programs, Go and the
// sources through 9p, read-only, so a test may call there whatever it calls on the host.
type guest struct {
	options
	kernel, work string   // directories
	shares       []string // the host's directories that the guest mounts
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
	if err := os.CopyFS(g.path("root"), os.DirFS(filepath.Join(g.kernel, "root"))); err != nil {
		return err
	}
	if _, err := output(ctx, module, "go", "build", "-buildvcs=false", "-o", g.path("root", "globalfs"), "./cmd/globalfs"); err != nil {
		return err
	}

	plan := []string{"export " + quote("HOME=/root", "GLOBALFS_TEST_BINARY=/globalfs", "PATH="+goroot+"/bin:/usr/sbin:/usr/bin")}
	g.shares = []string{"/usr", "/etc", goroot, module}
	for i, dir := range g.shares {
		plan = append(plan, "share "+quote(shareTag(i), dir))
	}
	for i, s := range g.suites {
		line, err := g.addSuite(ctx, s, fmt.Sprintf("/%d.test", i))
		if err != nil {
			return err
		}
		plan = append(plan, line)
	}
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

// addSuite builds a suite's binary, and returns the line of the plan that runs it.
func (g *guest) addSuite(ctx context.Context, s suite, binary string) (string, error) {
	dir, err := output(ctx, "", "go", "list", "-tags", g.tags, "-f", "{{.Dir}}", s.pkg)
	if err != nil {
		return "", err
	}
	if _, err := output(ctx, "", "go", "test", "-c", "-vet=off", "-tags", g.tags, "-o", g.path("root", binary), s.pkg); err != nil {
		return "", err
	}
	if !exists(g.path("root", binary)) {
		return "", fmt.Errorf("%s has no tests", s.pkg)
	}
	// Without this check, a test would drop out of the short set when it is renamed.
	for _, pattern := range s.tests {
		topLevel, _, _ := strings.Cut(pattern, "/")
		found, err := output(ctx, dir, g.path("root", binary), "-test.list", "(?:"+topLevel+")")
		if err != nil {
			return "", err
		}
		if found == "" {
			return "", fmt.Errorf("no test of %s matches %q", s.pkg, pattern)
		}
	}
	words := []string{dir, binary, "-test.v", "-test.run", s.pattern()}
	return "suite " + quote(append(words, s.args...)...), nil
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
		"-kernel", filepath.Join(g.kernel, "vmlinuz"), "-initrd", g.path("initrd"),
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
func (g *guest) boot(ctx context.Context) error {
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
	verdict := relay(os.Stdout, printed, g.suites, g.verbose)
	err = errors.Join(verdict, command.Wait(), ctx.Err())
	if err != nil || g.verbose {
		console, _ := os.ReadFile(g.path("console")) // there is none if QEMU refused its arguments
		fmt.Printf("the guest's console:\n%s\n", console)
	}
	return err
}
