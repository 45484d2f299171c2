package apps

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"time"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/dev/freeport"
)

const (
	answers        = "Pages served"
	originRequests = "Origin requests"

	pageSize     = 8 * tree.KB
	pagePeriod   = 2 * time.Second // between new pages
	currentPages = 8
	visitors     = 4
	visitPeriod  = 200 * time.Millisecond
	visitLimit   = 5 * time.Second
	startLimit   = 20 * time.Second
)

//go:embed nginx.conf
var nginxConfig string

// WebCache is the experiment with nginx.
func WebCache(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	return application{
		name: "webcache", title: "A web cache shared by the regions", dir: "cache", cues: ".EventualConsistency/.MaxTime=200",
		method: fmt.Sprintf("Each region has an unmodified nginx, and all have one `proxy_cache_path`. The origin is on loopback, without delay, and is never cut off. "+
			"It has a new page of %d KB every %v. In each region %d visitors each ask for one of the newest %d every %v, check its bytes, and give up after %v. "+
			"Beforehand each region in turn asks for the first pages, once the journals are empty: within this `.MaxTime` many global updates go there even without a fault. "+
			"nginx looks for files that others have cached only until its cache loader has finished, so `loader_sleep` keeps that asleep.",
			pageSize/tree.KB, pagePeriod, visitors, currentPages, visitPeriod, visitLimit),
		step: 2 * time.Second, run: runWebCache, judge: judgeWebCache,
	}.compare(ctx, l)
}

func judgeWebCache(targets *report.Table, o *outcome) {
	served := o.total(answers)
	targets.Judge("Requests that failed, timed out or got wrong bytes", float64(served.Failed), report.AtMost(0))
	targets.Judge("Longest time in which a region served no page, s", served.LongestGap, report.AtMost(2))
	// A region that passed all its requests on would make this a third.
	targets.Judge("Origin requests per 100 pages served during the cut", 100*o.total(originRequests).During/served.During, report.AtMost(25))
	targets.Judge("Origin requests for each first page, which three unshared caches make 3", float64(o.Fills)/currentPages, report.AtMost(1.5))
}

func runWebCache(ctx context.Context, t *trial) (err error) {
	asked := &activity{What: originRequests, Where: "all regions"}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		asked.record(1, nil)
		_, _ = w.Write(tree.Content(request.URL.Path, pageSize)) // nginx may have gone
	}))
	defer origin.Close()
	var activities []*activity
	var began time.Time
	for _, region := range t.Regions() {
		nginx, address, failure := startNginx(ctx, t, region, origin.URL)
		if failure != nil {
			return failure
		}
		defer func() { err = errors.Join(err, nginx.Stop()) }()
		for page := range currentPages {
			if err := visit(ctx, "http://"+address, fmt.Sprint("/", page)); err != nil {
				return fmt.Errorf("filling the cache: %w", err)
			}
		}
		if err := t.awaitMerge(ctx); err != nil {
			return err
		}
		activities = append(activities, &activity{
			What: answers, Where: region, workers: visitors, period: visitPeriod,
			attempt: func(ctx context.Context) (int, error) {
				return 1, visit(ctx, "http://"+address, fmt.Sprint("/", int(time.Since(began)/pagePeriod)+rand.IntN(currentPages)))
			},
		})
	}
	t.Fills, began = asked.count(), time.Now()
	return t.play(ctx, append(activities, asked)...)
}

func startNginx(ctx context.Context, t *trial, region, origin string) (_ *process.Server, address string, err error) {
	dir, err := t.localDir("nginx-" + region)
	if err != nil {
		return nil, "", err
	}
	var ports freeport.Reservations
	defer ports.Close()
	if address, err = ports.Any(); err != nil {
		return nil, "", err
	}
	config := filepath.Join(dir, "nginx.conf")
	if err := writeConfig(config, nginxConfig, map[string]string{"Cache": t.path(region), "Listen": address, "Origin": origin}); err != nil {
		return nil, "", err
	}
	nginx, err := process.Start(t.Dir.LogFile("nginx-"+region), nginxProgram, "-p", dir, "-c", config, "-e", "stderr")
	if err != nil {
		return nil, "", err
	}
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	err = lab.Await(ctx, func() error {
		connection, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return connection.Close()
	})
	if err != nil {
		return nil, "", errors.Join(nginx.Stop(), err)
	}
	return nginx, address, nil
}

// With a connection for each request, none is tied to a worker that waits for the file system.
var browser = &http.Client{Timeout: visitLimit, Transport: &http.Transport{DisableKeepAlives: true}}

func visit(ctx context.Context, site, page string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, site+page, nil)
	if err != nil {
		return err
	}
	response, err := browser.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s: %s", page, response.Status)
	case tree.Check(page, pageSize, body) != nil:
		return fmt.Errorf("%s: %w", page, errWrongBytes)
	}
	return nil
}
