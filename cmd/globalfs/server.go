package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/metrics"
	"globalfs/internal/base/inert"
)

// Wrappers such as timeout(1) deliver one signal twice.
const repeatedSignalTime = time.Second

// stopSignals returns a context that ends at the first request to stop, and one that ends at a second.
// They are watched for the rest of the process's life.
func stopSignals(parent context.Context) (stop, hurry context.Context) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A server outlives whoever reads its output.
	signal.Ignore(syscall.SIGPIPE)
	hurry, endHurry := context.WithCancel(parent)
	stop, endStop := context.WithCancel(hurry)
	go func() {
		<-signals
		endStop()
		for first := time.Now(); time.Since(first) < repeatedSignalTime; {
			<-signals
		}
		endHurry()
	}()
	return stop, hurry
}

// serverFlags are those of a node and of a mount.
type serverFlags struct {
	pprof, metrics string
	level          slog.Level
	logsJSON       bool
	source         atomic.Pointer[func() metrics.Source]
}

// show says where the metrics come from, once the server runs.
func (f *serverFlags) show(source func() metrics.Source) { f.source.Store(&source) }

func (f *serverFlags) look() metrics.Source {
	if source := f.source.Load(); source != nil {
		return (*source)()
	}
	return nil
}

func (f *serverFlags) add(command *cobra.Command) {
	command.Flags().StringVar(&f.pprof, "pprof", "", "serve Go profiles, without authentication, at this `ADDRESS`; a port alone is on loopback")
	command.Flags().StringVar(&f.metrics, "metrics", "", "serve /metrics and /healthz at this `ADDRESS`; a port alone is on loopback")
	parsedFlag(command, &f.level, "log-level", "the least `LEVEL` to log: debug, info, warn or error (default info)",
		func(text string) (level slog.Level, err error) {
			err = level.UnmarshalText([]byte(text))
			return level, err
		})
	parsedFlag(command, &f.logsJSON, "log-format", "the `FORMAT` of the log: text or json (default text)", func(text string) (bool, error) {
		if text != "text" && text != "json" {
			return false, errors.New("use text or json")
		}
		return text == "json", nil
	})
	completeFlag(command, "log-level", oneOf("debug", "info", "warn", "error"))
	completeFlag(command, "log-format", oneOf("text", "json"))
}

func (f *serverFlags) newLog() *slog.Logger {
	if f.logsJSON {
		return slog.New(slog.NewJSONHandler(inert.JSON(os.Stderr), &slog.HandlerOptions{Level: f.level, ReplaceAttr: asInText}))
	}
	return slog.New(logTo(f.level))
}

// asInText keeps an address from being logged as an object, and a block's name as an array.
func asInText(_ []string, attr slog.Attr) slog.Attr {
	if text, ok := attr.Value.Any().(fmt.Stringer); ok && attr.Value.Kind() == slog.KindAny {
		return slog.String(attr.Key, text.String())
	}
	return attr
}

// serve runs a server, whose context ends when it should stop. A second request to stop abandons it.
func (f *serverFlags) serve(command *cobra.Command, server func(context.Context, *slog.Logger) error) error {
	stop, hurry := stopSignals(command.Context())
	log := f.newLog()
	stopProfiles, err := serveHTTP("pprof", f.pprof, "profiles", "/debug/pprof/", http.DefaultServeMux, log)
	if err != nil {
		return err
	}
	defer stopProfiles()
	stopMetrics, err := serveHTTP("metrics", f.metrics, "metrics", "/metrics", metrics.Handler(f.look), log)
	if err != nil {
		return err
	}
	defer stopMetrics()
	done := make(chan error, 1)
	go func() { done <- server(stop, log) }()
	select {
	case err := <-done:
		return err
	case <-hurry.Done():
		return fmt.Errorf("a second signal cut the %s's stop short, which is like a crash; start it again to recover", command.Name())
	}
}
