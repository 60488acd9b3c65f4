function [y, at] = mmpgd_sortrows(~, x, varargin)
% Call sortrows with a direction, or with one for each column.
columns = 1:size(x, 2);
if isnumeric(varargin{1})
    columns = abs(varargin{1}(:).');
    varargin(1) = [];
end
refuse(varargin(2:end));
directions = cellfun(@(word) {validatestring(word, {'ascend', 'descend'})}, cellstr(varargin{1}));
[y, at] = sortrows(x, columns .* (1 - 2 * strcmp(directions(:).', 'descend')));
end
