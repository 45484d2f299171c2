// Oldkernel runs the project's tests on one of Debian's older kernels, in a QEMU guest with no network.
//
//	go run ./e2e/oldkernel [flags] [-- flags of the test binary]
//
// It exits with 0 only if every chosen test ran and passed in the guest.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

type options struct {
	kernel, mirror string
	tags           string
	verbose        bool
	timeout        time.Duration
	suites         []suite
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, parseFlags())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "FAIL: oldkernel:", err)
		os.Exit(1)
	}
}

func parseFlags() options {
	var o options
	flag.StringVar(&o.kernel, "kernel", "6.1", "the version of Linux: "+knownKernels())
	flag.StringVar(&o.mirror, "mirror", "", "the URL of a Debian archive (default: the one that apt uses here)")
	flag.StringVar(&o.tags, "tags", "", "build tags of the tests")
	flag.BoolVar(&o.verbose, "v", false, "print all of the tests' output, and the kernel's")
	flag.DurationVar(&o.timeout, "timeout", 30*time.Minute, "how long the guest may run")
	pkg := flag.String("pkg", "", "the package to test (default: the short set, or "+posixTests+" with -run)")
	pattern := flag.String("run", "", "run only the tests that match, as go test does")
	flag.Parse()
	o.suites = chooseSuites(*pkg, *pattern, flag.Args())
	return o
}

func run(ctx context.Context, o options) error {
	if runtime.GOARCH != "amd64" {
		return errors.New("the guest runs this machine's programs, so the machine must be amd64")
	}
	kernel, err := cachedKernel(ctx, o.kernel, o.mirror)
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp("", "oldkernel-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	g := &guest{options: o, kernel: kernel, work: work}
	if err := g.assemble(ctx); err != nil {
		return err
	}
	return g.boot(ctx)
}
