package report

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Plot compares series over a list of categories. It has a row for each category, and a logarithmic
// axis, as the figures differ by orders of magnitude.
type Plot struct {
	Name        string // part of the file's name
	Title, Unit string
	categories  []string
	series      []string
	points      map[string]plotter.XYs // by series: the value, and the index of its category
}

// Add adds a point. Series and categories show in the order of their first points.
func (p *Plot) Add(series, category string, value float64) {
	if !measured(value) || value <= 0 {
		return
	}
	if p.points == nil {
		p.points = map[string]plotter.XYs{}
	}
	indexIn(&p.series, series)
	p.points[series] = append(p.points[series], plotter.XY{X: value, Y: float64(indexIn(&p.categories, category))})
}

func indexIn(list *[]string, name string) int {
	if !slices.Contains(*list, name) {
		*list = append(*list, name)
	}
	return slices.Index(*list, name)
}

func (p *Plot) empty() bool { return len(p.series) == 0 }

var glyphs = []draw.GlyphDrawer{
	draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{},
}

func (p *Plot) save(path string) error {
	figure := plot.New()
	figure.Title.Text, figure.X.Label.Text = p.Title, p.Unit
	figure.X.Scale, figure.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	figure.Y.Scale = plot.InvertedScale{Normalizer: plot.LinearScale{}}
	figure.Legend.Top, figure.Legend.Padding = true, 2
	figure.Add(plotter.NewGrid())
	for i, series := range p.series {
		dots, err := plotter.NewScatter(p.points[series])
		if err != nil {
			return err
		}
		for j := range dots.XYs { // so that equal values don't hide each other
			dots.XYs[j].Y += 0.1 * (float64(i) - float64(len(p.series)-1)/2)
		}
		dots.GlyphStyle = draw.GlyphStyle{Color: plotutil.DarkColors[i%len(plotutil.DarkColors)], Radius: 3.5, Shape: glyphs[i%len(glyphs)]}
		figure.Add(dots)
		figure.Legend.Add(series, dots)
	}
	figure.NominalY(p.categories...)
	legendRows := 0.55 * float64(len(p.series))
	figure.Y.Min, figure.Y.Max = -0.6-legendRows, float64(len(p.categories))-0.5
	figure.X.Min, figure.X.Max = figure.X.Min/1.6, figure.X.Max*1.6
	return figure.Save(8*vg.Inch, vg.Points(70+26*(figure.Y.Max-figure.Y.Min)), path)
}

// logTicks marks 1, 2 and 5 in each decade, and labels as many as fit.
func logTicks(low, high float64) (ticks []plot.Tick) {
	for decade := math.Pow(10, math.Floor(math.Log10(low))); decade <= high; decade *= 10 {
		for _, factor := range []float64{1, 2, 5} {
			tick := plot.Tick{Value: factor * decade}
			if factor == 1 || high/low < 1e3 {
				tick.Label = Number(tick.Value)
			}
			if low <= tick.Value && tick.Value <= high {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}
