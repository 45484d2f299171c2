package dev

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"globalfs/internal/dev/devdir"
)

const restartTimeout = stopTimeout + time.Minute

func (c *Cluster) serveControl(context.Context) (err error) {
	c.stopControl, err = c.Dir.Serve(c.handle)
	return err
}

func (c *Cluster) handle(ctx context.Context, r devdir.Request) (any, error) {
	if r.Action == devdir.Count {
		return c.network.Traffic(), nil
	}
	c.log.Info("fault", "action", r.Action, "target", r.Target)
	if r.Action == devdir.Cut || r.Action == devdir.Heal {
		return nil, c.actOnRegion(r)
	}
	return nil, c.actOnProcess(ctx, r)
}

func (c *Cluster) actOnRegion(r devdir.Request) error {
	if _, err := c.Config.RegionNamed(r.Target); err != nil {
		return err
	}
	if r.Action == devdir.Cut {
		c.network.Cut(r.Target)
	} else {
		c.network.Heal(r.Target)
	}
	return nil
}

func (c *Cluster) actOnProcess(ctx context.Context, r devdir.Request) error {
	p, err := c.processNamed(r.Target)
	if err != nil {
		return err
	}
	switch r.Action {
	case devdir.Kill:
		return p.kill()
	case devdir.Restart:
		ctx, cancel := context.WithTimeout(ctx, restartTimeout)
		defer cancel()
		return p.restart(ctx)
	case devdir.Pause:
		return p.pause(ctx)
	case devdir.Resume:
		return p.resume()
	}
	return fmt.Errorf("this dev cluster does not know the action %q; use the release that runs it", r.Action)
}

func (c *Cluster) processNamed(name string) (*process, error) {
	var names []string
	for _, p := range slices.Concat(c.nodes, c.mounts) {
		if p.name == name {
			return p, nil
		}
		names = append(names, p.name)
	}
	return nil, fmt.Errorf("the dev cluster has no process %q; use one of %s", name, strings.Join(names, ", "))
}
