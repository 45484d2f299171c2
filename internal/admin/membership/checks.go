package membership

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/status"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/wire/rosterwire"
	"globalfs/multicast/core"
)

func (o *operation) checkBegin(ctx context.Context, change *rosterwire.Change) error {
	report, err := o.awaitLeaders(ctx, change.Roster)
	if err != nil {
		return err
	}
	next, up := roster.View(o.file, change.Roster), upIn(report)
	for _, node := range next.Nodes() {
		if known, _ := roster.NodeNamed(o.roster, node.Name); known == nil && !up[node.Name] {
			return fmt.Errorf(`%s does not answer at %s; run "globalfs init" for its credentials, and start it`, node.Name, node.Address)
		}
	}
	for _, node := range report.Nodes() {
		if err := roster.CheckRelease(node.Name, node.NewestFormat, next.Format); err != nil && node.Up && node.Stage == config.Joining.String() {
			return err
		}
	}
	if err := o.checkQuorums(next, up); err != nil {
		return err
	}
	// Those that answer will hand over what they have.
	return o.checkCopies(ctx, change, slices.DeleteFunc(o.leavers(), func(n config.Node) bool { return up[n.Name] }), up)
}

func (o *operation) checkFinish(ctx context.Context, change *rosterwire.Change) error {
	return o.checkCopies(ctx, change, o.leavers(), upIn(o.status(ctx, o.roster)))
}

// awaitLeaders fails if a ring that would have to change its members can't.
func (o *operation) awaitLeaders(ctx context.Context, next *roster.Roster) (status.Report, error) {
	for start := time.Now(); ; {
		report := o.status(ctx, next)
		i := slices.IndexFunc(report.Regions, func(r status.Region) bool {
			return r.Leader == "" && r.Stage == config.Active.String() && o.concerns(r.Name) && !slices.Contains(o.RemoveRegions, r.Name)
		})
		if i < 0 {
			return report, nil
		}
		if time.Since(start) > electionTime || !pace.Sleep(ctx, pollInterval) {
			return report, fmt.Errorf(`%s has no leader; start its nodes and try again, or if half of its metadata disks are gone for good, stop the rest and name it in "remove-region --lost"`, report.Regions[i].Name)
		}
	}
}

// checkFounder fails for a new region whose ring can never start.
func (o *operation) checkFounder(report status.Report) error {
	region := roster.RegionNamed(o.roster, o.AddRegion)
	led := slices.ContainsFunc(report.Regions, func(r status.Region) bool { return r.Name == o.AddRegion && r.Leader != "" })
	if region == nil || region.Founder == 0 || led || slices.ContainsFunc(region.Nodes, func(n *roster.Node) bool { return n.Ticket == region.Founder }) {
		return nil
	}
	return fmt.Errorf("the first replica of %s has lost its disk; remove the region, empty its nodes' directories, and add it again", region.Name)
}

func upIn(report status.Report) map[string]bool {
	up := map[string]bool{}
	for _, region := range report.Regions {
		for _, node := range region.Nodes {
			up[node.Name] = node.Up
		}
	}
	return up
}

func (o *operation) leavers() (nodes []config.Node) {
	for _, region := range o.view().Regions {
		for _, node := range region.Nodes {
			if slices.Contains(o.RemoveRegions, region.Name) || slices.Contains(o.Remove, node.Name) {
				nodes = append(nodes, node)
			}
		}
	}
	return nodes
}

// checkQuorums refuses members of which too few are up to commit anything.
func (o *operation) checkQuorums(next *config.Cluster, up map[string]bool) error {
	for _, region := range next.Regions {
		for i := range region.Nodes {
			region.Nodes[i].Awaited = false
		}
	}
	layout := core.NewLayout(next)
	check := func(title string, ring core.Ring, member config.Node) error {
		voters := layout.Members(ring, core.MemberOf(member)).Voters
		var down []string
		for _, voter := range voters {
			if node, _ := next.Node(core.NodeOf(voter)); !up[node.Name] {
				down = append(down, node.Name)
			}
		}
		if 2*len(down) >= len(voters) {
			return fmt.Errorf("%s would have no quorum: %d of its %d voters would be down; start or also remove %s", title, len(down), len(voters), strings.Join(down, ", "))
		}
		return nil
	}
	for _, region := range next.Regions {
		if region.Stage != config.Leaving && o.concerns(region.Name) {
			if err := check(region.Name, core.Regional, region.Replicas()[0]); err != nil {
				return err
			}
		}
	}
	return check("the global ring", core.Global, config.Node{})
}

// checkCopies refuses to go on without some nodes if a file needs them, unless they are lost anyway.
func (o *operation) checkCopies(ctx context.Context, change *rosterwire.Change, without []config.Node, up map[string]bool) error {
	if o.Lost {
		if i := slices.IndexFunc(o.leavers(), func(n config.Node) bool { return up[n.Name] }); i >= 0 {
			return fmt.Errorf("%s answers, so it is not lost; leave --lost out, or stop that node", o.leavers()[i].Name)
		}
		change.Discard = true
		return nil
	}
	var scope maintenance.Scope
	for _, node := range without {
		if node.Blocks {
			scope.Without = append(scope.Without, node.ID)
		}
	}
	if len(scope.Without) == 0 {
		return nil
	}
	view := o.view()
	for _, region := range view.Regions {
		// A region that leaves is refused for having files at all.
		if slices.Contains(o.RemoveRegions, region.Name) || !o.concerns(region.Name) {
			scope.Skip = append(scope.Skip, region.ID)
		}
	}
	cluster := maintenance.Connect(view, o.credentials)
	defer cluster.Close()
	cluster.Meter = o.meter
	var first maintenance.Finding
	files := 0
	err := cluster.CheckWithin(ctx, scope, func(found maintenance.Finding) {
		if files++; files == 1 {
			first = found
		}
	}, func(maintenance.Checked) {})
	switch {
	case err != nil:
		return fmt.Errorf("the copies of the blocks can't be checked: %w", err)
	case files > 0:
		return fmt.Errorf("%d files, such as %q in partition %s, have blocks with no good copy on the nodes that stay and answer; start the nodes that are down, or give those files up with --lost",
			files, first.Path, first.Partition)
	}
	return nil
}
